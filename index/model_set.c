#include "index/model_set.h"

#include <ctype.h>
#include <string.h>

uint32_t model_set_find(const struct model_set *set, const char *id)
{
    for (uint32_t place = 0; place < set->count; place++)
        if (strcmp(set->models[place].id, id) == 0)
            return place;
    return NO_MODEL;
}

static uint32_t find_name(const struct model_set *set, const char *name)
{
    for (uint32_t place = 0; place < set->count; place++)
        if (strcmp(set->models[place].name, name) == 0)
            return place;
    return NO_MODEL;
}

uint32_t model_set_add(struct model_set *set, const struct model *model)
{
    if (set->count == MAX_SET_MODELS)
        return NO_MODEL;
    uint32_t namesake = find_name(set, model->name), place = set->count++;
    set->models[place] = *model;
    if (namesake != NO_MODEL) {
        bool is_later = model->added_at > set->models[namesake].added_at;
        struct model *earlier = &set->models[is_later ? namesake : place];
        if (!model_is_configured(earlier))
            memcpy(earlier->name, earlier->id, sizeof earlier->id);
    }
    return place;
}

bool model_set_choose(const struct model_set *set, struct model_choice choice, uint32_t *place,
                      struct error *error)
{
    if (choice.id) {
        *place = model_set_find(set, choice.id);
        return *place != NO_MODEL ||
               FAIL(error, ERROR_UNAVAILABLE, "this replica lacks the router's model");
    }
    if (choice.name) {
        *place = find_name(set, choice.name);
        return *place != NO_MODEL ||
               FAIL(error, ERROR_UNKNOWN_MODEL,
                    "there is no model \"%.100s\"; /v1/status lists the models", choice.name);
    }
    if (choice.has_vector) {
        *place = model_set_find(set, "");
        return *place != NO_MODEL ||
               FAIL(error, ERROR_INVALID_REQUEST,
                    "a vector belongs to one model, so the query needs model; /v1/status lists "
                    "the models");
    }
    *place = set->default_place;
    return *place != NO_MODEL ||
           FAIL(error, ERROR_NOT_READY,
                "there is no default model, since none has been promoted and built yet");
}

bool model_is_id(const char *text)
{
    return strlen(text) == MODEL_ID_SIZE - 1 && strspn(text, "0123456789abcdef") == strlen(text);
}

bool model_check_name(const char *name, size_t length, struct error *error)
{
    bool is_legal = length > 0 && length <= MAX_MODEL_NAME_BYTES && isalnum((unsigned char)*name);
    for (size_t i = 0; is_legal && i < length; i++)
        is_legal = isalnum((unsigned char)name[i]) || (name[i] && strchr("._-", name[i]));
    return is_legal ||
           FAIL(error, ERROR_USAGE,
                "\"%.*s\" is not a model's name (a letter or digit, and then up to %d of those, "
                "dots, _ and -)",
                (int)(length < 100 ? length : 100), name, MAX_MODEL_NAME_BYTES - 1);
}
