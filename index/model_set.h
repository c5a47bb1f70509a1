/* The models that a daemon or a router has, and which of them a request goes to.
 *
 * The configured model is that of kafka.topics. The others come from the models topic. */
#pragma once

#include "base/bounds.h"
#include "catalog/vector.h"

enum {
    MODEL_NAME_SIZE = MAX_MODEL_NAME_BYTES + 1,
    MODEL_ID_SIZE = 17,
    /* There is also room for the configured one, and for those that are on their way out. */
    MAX_SET_MODELS = 2 * MAX_MODELS,
    NO_MODEL = MAX_SET_MODELS,
};

struct model {
    char name[MODEL_NAME_SIZE];
    char id[MODEL_ID_SIZE]; /* A name that is added again gets another. The configured has none. */
    struct vector_shape shape;
    int64_t added_at;
    int64_t promoted_at; /* of the latest promotion whose records have been applied; or 0 */
};

static inline bool model_is_configured(const struct model *model)
{
    return !*model->id;
}

/* Only such a model may be the default. */
static inline bool model_is_complete(const struct model *model)
{
    return model_is_configured(model) || model->promoted_at;
}

struct model_set {
    uint32_t count;
    uint32_t default_place; /* or NO_MODEL */
    bool has_topic;         /* Only then do answers and metrics name their model. */
    struct model models[MAX_SET_MODELS];
};

/* The place of the model with that id, or NO_MODEL. */
uint32_t model_set_find(const struct model_set *set, const char *id);

/* Returns its place, or NO_MODEL if the set is full. Of two with one name, the one that was added
 * earlier goes by its id. */
uint32_t model_set_add(struct model_set *set, const struct model *model);

/* What a request says about its model. */
struct model_choice {
    const char *name; /* or NULL */
    const char *id;   /* or NULL; a router gives it in place of the rest */
    bool has_vector;
};

bool model_set_choose(const struct model_set *set, struct model_choice choice, uint32_t *place,
                      struct error *error);

/* Whether the text has the form of an id. */
bool model_is_id(const char *text);

/* A name goes into paths, labels and JSON as it is. */
bool model_check_name(const char *name, size_t length, struct error *error);
