#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "models/layout.h"

#define REVIEW_EVERY (25 * MILLISECOND)

/* ---- A model's indexes ---- */

/* Every table since the index was retired has lacked it, so no request can still take it. */
static void close_retired(struct supervisor *self, struct held_model *held)
{
    if (held->retired && index_is_taken(held->retired))
        return;
    index_close(held->retired);
    held->retired = NULL;
    if (held->drops_checkpoints)
        roster_delete_checkpoints(held);
    held->drops_checkpoints = false;
    if (is_dropped(self, held) && !held->index) {
        roster_delete_checkpoints(held);
        log_info("removed the model %s", name_of(held));
        roster_forget(self, held);
    }
}

/* Returns whether the index has just reached a promotion. */
static bool follow_promotion(struct held_model *held)
{
    int64_t promoted_at = held->definition.model.promoted_at;
    if (promoted_at <= held->promoted_at || !index_has_reached(held->index, &held->definition.ends))
        return false;
    held->promoted_at = promoted_at;
    if (!held->completed_at)
        held->completed_at = clock_wall();
    return true;
}

/* After a crash, the checkpoint may be from before the model was complete. */
static bool load_model(struct supervisor *self, struct held_model *held, struct error *error)
{
    if (!open_model_index(self, held, error))
        return false;
    if (catalog_counters(index_catalog(held->index))->checkpoint.written_at >= held->completed_at)
        held->promoted_at = held->saved_promotion;
    else
        held->completed_at = 0;
    held->saved_promotion = 0;
    follow_promotion(held);
    return true;
}

static void review_model(struct supervisor *self, struct held_model *held)
{
    struct error error;
    if (!held->index || held->retired)
        return;
    if (is_dropped(self, held))
        retire_index(held);
    else if (!index_healthy(held->index, &error))
        stop_model(self, held, &error);
    else if (self->poller && index_observe(held->index, &held->seen, &error) &&
             follow_promotion(held))
        index_request_checkpoint(held->index);
}

/* One at a time, since a load takes long and the others need their reviews. */
static void load_a_model(struct supervisor *self)
{
    FOR_EACH_MODEL (held, self) {
        if (held->index || held->retired || *held->failure.message || is_dropped(self, held))
            continue;
        struct error error;
        log_info("starting the model %s", name_of(held));
        if (!load_model(self, held, &error) || !start_index(self, held, held->index, &error))
            stop_model(self, held, &error);
        return;
    }
}

/* ---- The default ---- */

static void choose_default(struct supervisor *self)
{
    struct held_model *best = self->default_model;
    FOR_EACH_MODEL (held, self) {
        bool can_serve = !held->is_removed && is_complete(held) && held->seen.status.ready;
        if (can_serve && (!best || held->promoted_at > best->promoted_at))
            best = held;
    }
    if (best != self->default_model)
        log_info("the model %s is now the default", name_of(best));
    self->default_model = best;
}

/* Returns whether something keeps the model from becoming complete, or from serving. */
static bool warn_if_stalled(struct supervisor *self, const struct held_model *held)
{
    struct warnings *warnings = &self->warnings;
    const char *name = name_of(held);
    if (*held->failure.message) {
        warnings_raise(warnings, WARNING_MODEL_STALLED,
                       "The model %s has stopped until a restart, or until it is removed and added "
                       "again: %.420s",
                       name, held->failure.message);
        return true;
    }
    if (!held->index || is_complete(held))
        return false;
    if (index_consumer_counters(held->index)->memory_full) {
        warnings_raise(warnings, WARNING_MODEL_STALLED,
                       "The model %s waits for memory. Remove a model, or raise memory.limit",
                       name);
        return true;
    }
    bool has_read_all = held->seen.status.ready && held->seen.backlog.ahead == 0;
    int64_t promoted_at = held->definition.model.promoted_at;
    if (!has_read_all || !promoted_at || clock_wall() - promoted_at < MINUTE)
        return false;
    warnings_raise(warnings, WARNING_MODEL_STALLED,
                   "The topics of the model %s end sooner than when it was promoted. Promote it "
                   "again once they hold the whole catalog",
                   name);
    return true;
}

static void update_warnings(struct supervisor *self)
{
    bool is_any_stalled = false;
    FOR_EACH_MODEL (held, self)
        is_any_stalled = is_any_stalled || warn_if_stalled(self, held);
    if (!is_any_stalled)
        warnings_clear(&self->warnings, WARNING_MODEL_STALLED);
    warnings_log(&self->warnings);
}

/* ---- The thread ---- */

static void review(struct supervisor *self)
{
    for (struct held_model *held = self->models, *next; held; held = next) {
        next = held->next;
        close_retired(self, held);
    }
    if (self->poller)
        roster_follow_topic(self);
    FOR_EACH_MODEL (held, self)
        review_model(self, held);
    choose_default(self);
    divide_resources(self);
    advance_rebuilds(self);
    update_warnings(self);
    roster_save(self);
    publish_models(self);
    load_a_model(self); /* last, since it takes seconds; the next review publishes it */
}

static void *run(void *argument)
{
    struct supervisor *self = argument;
    for (; !self->stopping && !self->failed; clock_sleep(REVIEW_EVERY))
        review(self);
    return NULL;
}

static bool load_default(struct supervisor *self, struct error *error)
{
    struct held_model *held = self->default_model;
    if (!held)
        return true;
    if (!load_model(self, held, error))
        return false;
    if (!is_complete(held))
        self->default_model = NULL;
    return true;
}

struct supervisor *supervisor_open(struct supervisor_settings settings, struct error *error)
{
    struct supervisor *self = memory_zeroed(sizeof *self, error);
    if (!self)
        return NULL;
    self->settings = settings;
    self->handle = (struct index_handle){PTHREAD_MUTEX_INITIALIZER, .warnings = &self->warnings};
    warnings_init(&self->warnings, settings.index.catalog.ignored_warnings);
    if (!roster_open(self, error) || !load_default(self, error)) {
        supervisor_close(self);
        return NULL;
    }
    self->settings.index.before_load = NULL; /* since the others hold up no start */
    publish_models(self);
    return self;
}

struct index_handle *supervisor_handle(struct supervisor *self)
{
    return &self->handle;
}

bool supervisor_start(struct supervisor *self, struct consumer_settings settings,
                      struct error *error)
{
    self->consuming = settings;
    FOR_EACH_MODEL (held, self)
        if (held->index && !start_index(self, held, held->index, error))
            return false;
    if (*self->settings.models_topic) {
        if (!consumer_check(settings, error))
            return false;
        self->poller = poller_start(settings, self->settings.models_topic, error);
        if (!self->poller)
            return false;
    }
    return thread_start(&self->thread, "supervisor", run, self, error);
}

bool supervisor_healthy(const struct supervisor *self, struct error *error)
{
    if (!self->failed)
        return true;
    *error = self->failure;
    return false;
}

void supervisor_request_rebuild(struct supervisor *self)
{
    self->rebuild_asked = true;
}

static void stop_thread(struct supervisor *self)
{
    self->stopping = true;
    thread_join(&self->thread);
}

bool supervisor_save(struct supervisor *self)
{
    stop_thread(self);
    bool ok = true;
    FOR_EACH_MODEL (held, self)
        if (held->index && !is_dropped(self, held) && !index_save(held->index))
            ok = false;
    return ok;
}

void supervisor_close(struct supervisor *self)
{
    if (!self)
        return;
    stop_thread(self);
    poller_stop(self->poller);
    while (self->models) {
        index_close(self->models->replacement);
        index_close(self->models->retired);
        index_close(self->models->index);
        roster_forget(self, self->models);
    }
    data_dir_close(self->folder);
    text_free(&self->saved);
    warnings_release(&self->warnings);
    free(self);
}
