#include "consumer/reconcile.h"

#include "base/clock.h"
#include "base/log.h"
#include "consumer/monitor/gap.h"

static void rewind_topic(struct reconciler self, const struct check *check, size_t topic)
{
    for (uint32_t index = 0; index < check->finding_count; index++) {
        if (check->findings[index].topic != topic)
            continue;
        struct cursor *cursor = assignment_cursor(self.assignment, index);
        struct progress *progress = catalog_progress(self.catalog);
        progress_rewind(progress, index);
        *edit_partition_state(progress_edit(progress, index)) = NEW_PARTITION_STATE;
        assignment_halt(self.assignment, cursor);
        *cursor = (struct cursor){.index = index, .global_number = cursor->global_number};
    }
}

static void pass_over(struct reconciler self, const struct check *check, uint32_t index,
                      enum gap gap)
{
    const struct finding *finding = &check->findings[index];
    if (gap == GAP_REPLACED)
        rewind_topic(self, check, finding->topic);
    else if (gap == GAP_TRIMMED)
        progress_advance(catalog_progress(self.catalog), index, finding->first_offset, TIME_ALWAYS);
}

static void rebuild(struct reconciler self)
{
    checkpointer_cancel(self.checkpointer);
    assignment_clear(self.assignment);
    catalog_clear(self.catalog);
    *edit_kafka_state(catalog_progress(self.catalog)) = NEW_KAFKA_STATE;
}

/* Sets `found` if a gap has made the check's findings out of date. */
static bool deal_with_gaps(struct reconciler self, const struct check *check, bool *found,
                           struct error *error)
{
    struct progress *progress = catalog_progress(self.catalog);
    const struct kafka_state state = *kafka_state(progress_summary(progress));
    for (uint32_t index = 0; index < check->finding_count; index++) {
        int64_t seen_offset = assignment_cursor(self.assignment, index)->seen_offset;
        enum gap gap = gap_find(check, &check->findings[index], &state, seen_offset, error);
        if (gap == GAP_NONE)
            continue;
        *found |= gap != GAP_PURGED;
        if (self.policy == GAP_POLICY_AUTO && !gap_can_decide(check)) {
            log_warn("%s; waiting for every partition to answer", error->message);
            return *found = true;
        }
        counter_add(&catalog_counters(self.catalog)->consumer.gaps, 1);
        enum gap_policy policy = gap_decide(self.policy, check, error);
        if (policy == GAP_POLICY_STOP)
            return false;
        if (policy == GAP_POLICY_REBUILD) {
            log_error("%s; rebuilding the catalog from the log", error->message);
            rebuild(self);
            return *found = true;
        }
        log_error("%s; going on with the items at hand, as kafka.on_gap says", error->message);
        pass_over(self, check, index, gap);
        *edit_kafka_state(progress) = (struct kafka_state){.began_at = check->asked_at};
    }
    return true;
}

static bool take_finding(struct reconciler self, const struct check *check, uint32_t index,
                         struct error *error)
{
    struct progress *progress = catalog_progress(self.catalog);
    const struct finding *finding = &check->findings[index];
    const struct topic_facts *topic = &check->topics[finding->topic];
    struct cursor *cursor = assignment_cursor(self.assignment, index);
    if (topic->present && finding->seen.number >= topic->partitions) {
        /* The topic has come back smaller, and there is nothing here to wait for. */
        assignment_halt(self.assignment, cursor);
        progress_reach_end(progress, index, 0);
        progress_edit(progress, index)->current_at = check->asked_at;
        return true;
    }
    if (finding->verification == VERIFICATION_PASSED &&
        partition_state(&finding->seen)->last.offset >= 0)
        edit_partition_state(progress_edit(progress, index))->verified =
            partition_state(&finding->seen)->last;
    if (!partition_state(&finding->seen)->reading && finding->verification == VERIFICATION_PASSED &&
        !assignment_resume(self.assignment, cursor, error))
        return false;
    if (finding->answered && cursor->assigned && finding->verification != VERIFICATION_PENDING) {
        progress_set_end(progress, index, finding->end_offset);
        if (!cursor->target_at) {
            cursor->target = finding->end_offset;
            cursor->target_at = check->asked_at;
        }
    }
    return true;
}

static bool start_new_partitions(struct reconciler self, const struct check *check,
                                 struct error *error)
{
    struct progress *progress = catalog_progress(self.catalog);
    struct kafka_state *state = edit_kafka_state(progress);
    if (!*state->cluster)
        memcpy(state->cluster, check->cluster, sizeof state->cluster);
    if (state->began_at == TIME_ALWAYS)
        state->began_at = check->asked_at;
    bool complete = true;
    for (size_t topic = 0; topic < check->topic_count; topic++) {
        if (check->topics[topic].present &&
            !assignment_extend(self.assignment, topic, check->topics[topic].partitions, error))
            return error->code == ERROR_OUT_OF_MEMORY; /* the next check tries again */
        complete &= check->topics[topic].present;
    }
    if (complete)
        progress_complete(progress);
    return true;
}

bool reconcile(struct reconciler self, const struct check *check, struct error *error)
{
    /* Nothing can be judged without knowing what each topic keeps. */
    for (size_t topic = 0; topic < check->topic_count && check->finding_count; topic++)
        if (check->topics[topic].present && !check->topics[topic].retention.answered)
            return start_new_partitions(self, check, error);
    bool found = false;
    if (!deal_with_gaps(self, check, &found, error))
        return false;
    for (uint32_t index = 0; !found && index < check->finding_count; index++)
        if (!take_finding(self, check, index, error))
            return false;
    return start_new_partitions(self, check, error);
}
