/* Which models a daemon holds. Each but the configured one has a directory of its own:
 *
 *   DATA-DIR/models/roster.json   their definitions, what each has applied, and the default's id
 *   DATA-DIR/models/NAME-ID/      a model's checkpoints
 *
 * A model is listed before its directory is made, and until that is deleted. */
#include <dirent.h>
#include <errno.h>
#include <ftw.h>
#include <inttypes.h>
#include <sys/param.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "base/memory.h"
#include "models/layout.h"

#define RETRY_SAVE_AFTER (10 * SECOND)

/* ---- Holding a model ---- */

static void release(struct held_model *held)
{
    definition_release(&held->definition);
    string_list_free(&held->all_topics);
    free(held);
}

void roster_forget(struct supervisor *self, struct held_model *held)
{
    struct held_model **link = &self->models;
    while (*link != held)
        link = &(*link)->next;
    *link = held->next;
    release(held);
}

static bool list_topics(const struct supervisor *self, struct held_model *held,
                        const struct string_list *topics, struct error *error)
{
    const struct string_list *expiries = self->settings.index.expiry_topics;
    for (size_t i = 0; i < topics->count; i++) {
        const char *topic = topics->items[i];
        if (!string_list_has(expiries, topic) &&
            !string_list_add(&held->definition.topics, topic, strlen(topic), error))
            return false;
    }
    if (!string_list_extend(&held->all_topics, &held->definition.topics, error) ||
        !string_list_extend(&held->all_topics, expiries, error))
        return false;
    string_list_sort(&held->all_topics);
    return held->all_topics.count <= MAX_TOPICS ||
           FAIL(error, ERROR_USAGE, "it has more than the limit of %d topics", MAX_TOPICS);
}

static struct held_model *hold(struct supervisor *self, const struct model *model,
                               const struct string_list *topics, struct error *error)
{
    struct held_model *held = memory_zeroed(sizeof *held, error);
    if (!held)
        return NULL;
    held->definition.model = *model;
    if (!list_topics(self, held, topics, error)) {
        release(held);
        return NULL;
    }
    if (model_is_configured(model))
        snprintf(held->data_dir, sizeof held->data_dir, "%s", self->settings.index.data_dir);
    else if (self->folder)
        snprintf(held->data_dir, sizeof held->data_dir, "%s/%s-%s", data_dir_path(self->folder),
                 model->name, model->id);
    struct held_model **link = &self->models;
    while (*link)
        link = &(*link)->next;
    *link = held;
    return held;
}

static struct held_model *find_id(const struct supervisor *self, const char *id)
{
    FOR_EACH_MODEL (held, self)
        if (strcmp(held->definition.model.id, id) == 0)
            return held;
    return NULL;
}

static bool check_room(const struct supervisor *self, struct error *error)
{
    unsigned count = 0;
    FOR_EACH_MODEL (held, self)
        if (!held->is_removed && !model_is_configured(&held->definition.model))
            count++;
    return count < MAX_MODELS ||
           FAIL(error, ERROR_USAGE, "the daemon already has the limit of %d", MAX_MODELS);
}

static bool check_topics(const struct supervisor *self, const struct definition *definition,
                         struct error *error)
{
    const struct index_settings *settings = &self->settings.index;
    const struct join_list *joins = &settings->catalog.joins;
    if (definition->topics.count == 0)
        return FAIL(error, ERROR_USAGE, "it has no topics, and is not the model of kafka.topics");
    for (size_t i = 0; i < definition->topics.count; i++) {
        const char *topic = definition->topics.items[i];
        bool has_other_use = string_list_has(settings->expiry_topics, topic) ||
                             join_of_topic(joins, topic) < joins->count ||
                             strcmp(topic, self->settings.models_topic) == 0 ||
                             strcmp(topic, self->settings.dead_letter_topic) == 0;
        if (has_other_use)
            return FAIL(error, ERROR_USAGE, "the settings have another use for its topic %s",
                        topic);
    }
    return true;
}

/* Holds the model if it is new, and gives it the definition's promotion. */
static bool adopt(struct supervisor *self, const struct definition *definition, struct error *error)
{
    struct held_model *held = find_id(self, "");
    if (held && strcmp(name_of(held), definition->model.name) == 0) {
        if (definition->topics.count && !definition_has_same_source(definition, &held->definition))
            return FAIL(error, ERROR_USAGE,
                        "index.model gives that name to other topics, or another dim or metric");
    } else {
        held = find_id(self, definition->model.id);
    }
    if (!held) {
        if (!check_room(self, error) || !check_topics(self, definition, error))
            return false;
        held = hold(self, &definition->model, &definition->topics, error);
    }
    if (!held)
        return false;
    held->is_removed = false;
    return definition_copy_promotion(&held->definition, definition, error);
}

/* ---- Deleting checkpoints ---- */

static int delete_entry(const char *path, const struct stat *, int, struct FTW *)
{
    return remove(path);
}

static void delete_folder(const char *path)
{
    enum { OPEN_FOLDERS = 4 };
    if (nftw(path, delete_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS) != 0 && errno != ENOENT)
        log_error("cannot delete %s: %s", path, strerror(errno));
}

void roster_delete_checkpoints(const struct held_model *held)
{
    if (*held->data_dir && !model_is_configured(&held->definition.model))
        delete_folder(held->data_dir);
}

/* Those of models that were removed while roster.json was lost. */
static void delete_unlisted_checkpoints(const struct supervisor *self)
{
    DIR *folder = self->folder ? opendir(data_dir_path(self->folder)) : NULL;
    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        const char *dash = strrchr(entry->d_name, '-');
        if (!dash || !model_is_id(dash + 1) || find_id(self, dash + 1))
            continue;
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/%s", data_dir_path(self->folder), entry->d_name);
        log_info("deleting %s, whose model has been removed", path);
        delete_folder(path);
    }
    closedir(folder);
}

/* ---- Following the topic ---- */

/* Compaction drops tombstones, so a model may also be removed by being absent. But a topic that
 * promotes nothing has more likely been emptied. Returns a model that is kept for that, or NULL. */
static const struct held_model *mark_removed(struct supervisor *self,
                                             const struct definitions *definitions)
{
    const struct held_model *kept = NULL;
    FOR_EACH_MODEL (held, self) {
        const struct model *model = &held->definition.model;
        const struct definition *latest = definitions_find(definitions, model->name);
        if (model_is_configured(model) || string_list_has(&definitions->unreadable, model->name))
            continue;
        if (latest)
            held->is_removed = strcmp(latest->model.id, model->id) != 0;
        else if (string_list_has(&definitions->removed, model->name) ||
                 definitions_latest_promoted(definitions))
            held->is_removed = true;
        else if (!held->is_removed)
            kept = held;
    }
    return kept;
}

/* Returns false if there is something to complain of. */
static bool follow(struct supervisor *self, const struct definitions *definitions,
                   struct error *complaint)
{
    const struct held_model *kept = mark_removed(self, definitions);
    bool is_sound = !kept && definitions->unreadable.count == 0;
    *complaint = definitions->complaint;
    if (kept)
        error_set(complaint, ERROR_USAGE, "The topic %s seems emptied, since it lacks the model %s",
                  self->settings.models_topic, name_of(kept));
    for (size_t i = 0; i < definitions->list.count; i++) {
        const struct definition *definition = &definitions->list.items[i];
        struct error cause;
        if (adopt(self, definition, &cause))
            continue;
        error_set(complaint, cause.code, "The model %s is left out, since %.400s",
                  definition->model.name, cause.message);
        is_sound = false;
    }
    if (is_sound && definitions_latest_promoted(definitions))
        delete_unlisted_checkpoints(self);
    return is_sound;
}

void roster_follow_topic(struct supervisor *self)
{
    struct definitions definitions;
    struct error trouble;
    if (!poller_take_news(self->poller, &definitions, &trouble))
        return;
    if (*trouble.message)
        warnings_raise(&self->warnings, WARNING_MODELS_TOPIC_UNUSABLE, "kafka.models_topic: %.500s",
                       trouble.message);
    else if (!follow(self, &definitions, &trouble))
        warnings_raise(&self->warnings, WARNING_MODELS_TOPIC_UNUSABLE, "%s", trouble.message);
    else
        warnings_clear(&self->warnings, WARNING_MODELS_TOPIC_UNUSABLE);
    definitions_release(&definitions);
}

/* ---- The data directory ---- */

static void name_file(const struct supervisor *self, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/roster.json", data_dir_path(self->folder));
}

static void write_roster(const struct supervisor *self, struct text *out)
{
    const char *separator = "";
    text_add(out, "{\"models\":{");
    FOR_EACH_MODEL (held, self) {
        struct definition definition = held->definition;
        if (model_is_configured(&definition.model)) {
            if (!definition.model.promoted_at)
                continue;
            definition.topics = (struct string_list){0}; /* which the settings give */
        }
        text_printf(out, "%s\n\"%s\":", separator, name_of(held));
        definition_write(&definition, out);
        separator = ",";
    }
    separator = "";
    text_add(out, "},\n\"applied\":{");
    FOR_EACH_MODEL (held, self) {
        text_printf(out, "%s\"%s\":{\"promotion\":%" PRId64 ",\"since\":%" PRId64 "}", separator,
                    held->definition.model.id, MAX(held->promoted_at, held->saved_promotion),
                    held->completed_at);
        separator = ",";
    }
    text_printf(out, "},\n\"default\":\"%s\"}\n",
                self->default_model ? self->default_model->definition.model.id : "");
}

void roster_save(struct supervisor *self)
{
    if (!self->folder || clock_steady() < self->next_save)
        return;
    struct text roster = {0};
    write_roster(self, &roster);
    bool is_new = !roster.failed && (roster.length != self->saved.length ||
                                     memcmp(roster.bytes, self->saved.bytes, roster.length) != 0);
    char path[PATH_MAX];
    struct error error;
    name_file(self, path);
    if (is_new && file_replace(path, &roster, &error)) {
        text_free(&self->saved);
        self->saved = roster;
        return;
    }
    if (is_new) {
        log_error("%s; a restart will need Kafka to learn of the models", error.message);
        self->next_save = clock_steady() + RETRY_SAVE_AFTER;
    }
    text_free(&roster);
}

static void adopt_saved(struct supervisor *self, const cJSON *roster)
{
    const cJSON *models = json_member(roster, "models");
    for (const cJSON *node = cJSON_IsObject(models) ? models->child : NULL; node;
         node = node->next) {
        struct definition definition = {0};
        struct error error;
        if (!definition_read(&definition, node->string, strlen(node->string), node, &error) ||
            !adopt(self, &definition, &error))
            log_warn("leaving out the saved model %s: %s", node->string, error.message);
        definition_release(&definition);
    }
    FOR_EACH_MODEL (held, self) {
        const cJSON *applied =
            json_member(json_member(roster, "applied"), held->definition.model.id);
        json_integer(json_member(applied, "promotion"), &held->saved_promotion);
        json_integer(json_member(applied, "since"), &held->completed_at);
    }
    const char *id = cJSON_GetStringValue(json_member(roster, "default"));
    if (id && find_id(self, id))
        self->default_model = find_id(self, id);
}

/* The topic says the same, so a file that is lost costs only time. */
static void load_roster(struct supervisor *self)
{
    char path[PATH_MAX];
    struct json json = {0};
    struct error error;
    name_file(self, path);
    if (access(path, F_OK) != 0)
        return;
    if (file_read_bytes(path, SIZE_MAX, &self->saved, &error) &&
        json_parse(&json, self->saved.bytes, self->saved.length, &error))
        adopt_saved(self, json.root);
    else
        log_error("cannot read %s (%s); waiting for the models topic", path, error.message);
    json_free(&json);
}

bool roster_open(struct supervisor *self, struct error *error)
{
    const struct index_settings *settings = &self->settings.index;
    struct model configured = {
        .shape = {settings->catalog.graph.dim, settings->catalog.graph.metric}};
    snprintf(configured.name, sizeof configured.name, "%s", self->settings.configured_name);
    if (configured.shape.dim) {
        self->default_model = hold(self, &configured, settings->topics, error);
        if (!self->default_model)
            return false;
    }
    if (!*self->settings.models_topic || !*settings->data_dir)
        return true;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/models", settings->data_dir);
    self->folder = data_dir_open(path, error);
    if (self->folder)
        load_roster(self);
    return self->folder != NULL;
}
