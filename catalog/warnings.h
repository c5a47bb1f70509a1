/* Status warnings: whatever makes the catalog likely to be wrong, now or after a replay. Each has a
 * code, a cause that is given when it is raised, and a fixed remedy. Any thread may call these. */
#pragma once

#include <pthread.h>
#include <stdint.h>

#include "base/string_list.h"
#include "base/text.h"

enum warning {
    /* These hold for as long as some item has them. Checkpoints hold their numbers, as bits. */
    WARNING_UPDATE_ON_COMPACTED_TOPIC,
    WARNING_INCOMPLETE_ROW,
    WARNING_IMPLAUSIBLE_TIME,
    WARNING_IMPLAUSIBLE_VECTOR,
    WARNING_MISSPELT_FIELD,
    WARNING_LATEST_RECORD_REJECTED,
    ITEM_WARNINGS,

    /* These hold until they are cleared or the catalog is, and a checkpoint keeps them. */
    WARNING_EXPIRY_IN_OTHER_PARTITION = ITEM_WARNINGS,
    WARNING_MISSING_TIMESTAMP,
    WARNING_TRUNCATE_NOT_APPLIED,
    WARNING_LOG_START_DELETED,
    WARNING_GAP_IGNORED,
    WARNING_ALL_RECORDS_REJECTED,
    WARNING_ENCRYPTED_FIELDS,
    WARNING_KEY_IS_NOT_ID,
    SAVED_WARNINGS,

    /* These are found afresh by each process. */
    WARNING_TOPIC_SETTINGS_UNKNOWN = SAVED_WARNINGS,
    WARNING_LEADERS_UNCONFIRMED,
    WARNING_REGISTRY_UNAVAILABLE,
    WARNING_INVALID_TARGETING,
    WARNING_NO_ROOM_FOR_COLUMN,
    WARNING_INDEX_INCOMPLETE,
    WARNING_BOOST_MISSES_BEST,
    WARNING_INT8_LOSES_NEIGHBOURS,
    WARNING_MIXED_TYPES,
    WARNING_JOIN_MATCHES_NOTHING,
    WARNING_JOIN_HIDES_FIELD,
    WARNING_KEY_IN_TWO_PARTITIONS,
    WARNING_TARGETING_IN_OPTIONAL_JOIN,
    WARNING_UPDATE_OVERWRITTEN,
    WARNING_MAPPING_CHANGED,
    WARNING_MODELS_TOPIC_UNUSABLE,
    WARNING_MODEL_STALLED,
    WARNINGS,
};

static_assert(WARNINGS < 32, "each has a bit, and so has an unknown code");

enum { WARNING_CAUSE_SIZE = 600 };

struct warnings {
    pthread_mutex_t lock;
    uint32_t ignored, logged;            /* a bit for each */
    uint32_t counts[WARNINGS];           /* of items, or else 1 while it holds */
    _Atomic int64_t lapses_at[WARNINGS]; /* or 0 */
    char causes[WARNINGS][WARNING_CAUSE_SIZE];
};

#define COMPACTED_UPDATE_CAUSE "has a partial update on a compacted topic"

const char *warning_code(enum warning warning);
const char *warning_remedy(enum warning warning);

/* WARNINGS if there is no such code. */
enum warning warning_named(const char *code);

/* Those that are `ignored`, which may be NULL, are tracked but never reported. */
void warnings_init(struct warnings *warnings, const struct string_list *ignored);
void warnings_release(struct warnings *warnings);

/* An item's warning only gets its cause here. It is raised by warnings_count_item(). */
[[gnu::format(printf, 3, 4)]] void warnings_raise(struct warnings *warnings, enum warning warning,
                                                  const char *format, ...);
void warnings_clear(struct warnings *warnings, enum warning warning);

/* Some warnings lapse when their cause has not come again for ten minutes, as after their remedy.
 * Each such query or event renews it, and the writer lets it lapse. */
void warnings_renew(struct warnings *warnings, enum warning warning, int64_t now);
void warnings_let_lapse(struct warnings *warnings, int64_t now);

/* An item had the first set of bits, and now has the second. */
void warnings_count_item(struct warnings *warnings, unsigned before, unsigned after);

/* Whether it holds, ignored or not. If so, gives its cause. */
bool warnings_cause(struct warnings *warnings, enum warning warning,
                    char cause[WARNING_CAUSE_SIZE]);

/* Whether it is to be reported. If so, and `out` is not NULL, appends its cause and remedy. */
bool warnings_report(struct warnings *warnings, enum warning warning, struct text *out);

/* Logs each warning the first time that it is found to hold. For one thread. */
void warnings_log(struct warnings *warnings);
