#include "consumer/reconcile.h"

#include "base/clock.h"
#include "base/log.h"
#include "consumer/monitor/gap.h"

static void rewind_topic(struct steering self, const struct survey *survey, size_t topic)
{
    for (uint32_t index = 0; index < survey->finding_count; index++) {
        if (survey->findings[index].topic != topic)
            continue;
        struct source *source = assignment_source(self.assignment, index);
        struct progress *progress = catalog_progress(self.catalog);
        progress_rewind(progress, index);
        *edit_partition_state(progress_edit(progress, index)) = NEW_PARTITION_STATE;
        assignment_halt(self.assignment, source);
        *source = (struct source){.index = index, .rank = source->rank};
    }
}

static void pass_over(struct steering self, const struct survey *survey, uint32_t index,
                      enum gap gap)
{
    const struct finding *finding = &survey->findings[index];
    if (gap == GAP_REPLACED)
        rewind_topic(self, survey, finding->topic);
    else if (gap == GAP_TRIMMED)
        progress_advance(catalog_progress(self.catalog), index, finding->first_offset, TIME_ALWAYS);
}

static void rebuild(struct steering self)
{
    checkpointer_cancel(self.checkpointer);
    assignment_clear(self.assignment);
    catalog_clear(self.catalog);
    *edit_log_state(catalog_progress(self.catalog)) = NEW_LOG_STATE;
}

/* Sets `found` if a gap has made the survey's findings out of date. */
static bool deal_with_gaps(struct steering self, const struct survey *survey, bool *found,
                           struct error *error)
{
    struct progress *progress = catalog_progress(self.catalog);
    const struct log_state state = *log_state(progress_summary(progress));
    for (uint32_t index = 0; index < survey->finding_count; index++) {
        int64_t seen_offset = assignment_source(self.assignment, index)->seen_offset;
        enum gap gap = gap_find(survey, &survey->findings[index], &state, seen_offset, error);
        if (gap == GAP_NONE)
            continue;
        *found |= gap != GAP_PURGED;
        if (self.policy == GAP_POLICY_AUTO && !gap_can_decide(survey)) {
            log_warn("%s; waiting for every partition to answer", error->message);
            return *found = true;
        }
        counter_add(&catalog_counters(self.catalog)->feed.gaps, 1);
        enum gap_policy policy = gap_decide(self.policy, survey, error);
        if (policy == GAP_POLICY_STOP)
            return false;
        if (policy == GAP_POLICY_REBUILD) {
            log_error("%s; rebuilding the catalog from the log", error->message);
            rebuild(self);
            return *found = true;
        }
        log_error("%s; going on with the items at hand, as kafka.on_gap says", error->message);
        pass_over(self, survey, index, gap);
        *edit_log_state(progress) = (struct log_state){.began_at = survey->asked_at};
    }
    return true;
}

static bool take_finding(struct steering self, const struct survey *survey, uint32_t index,
                         struct error *error)
{
    struct progress *progress = catalog_progress(self.catalog);
    const struct finding *finding = &survey->findings[index];
    const struct topic_facts *topic = &survey->topics[finding->topic];
    struct source *source = assignment_source(self.assignment, index);
    if (topic->present && finding->seen.number >= topic->partitions) {
        /* The topic has come back smaller, and there is nothing here to wait for. */
        assignment_halt(self.assignment, source);
        progress_exhaust(progress, index, 0);
        progress_edit(progress, index)->current_at = survey->asked_at;
        return true;
    }
    if (finding->proof == PROOF_PASSED && partition_state(&finding->seen)->last.offset >= 0)
        edit_partition_state(progress_edit(progress, index))->witness =
            partition_state(&finding->seen)->last;
    if (!partition_state(&finding->seen)->reading && finding->proof == PROOF_PASSED &&
        !assignment_resume(self.assignment, source, error))
        return false;
    if (finding->answered && source->assigned && finding->proof != PROOF_PENDING) {
        progress_set_end(progress, index, finding->end_offset);
        if (!source->target_at) {
            source->target = finding->end_offset;
            source->target_at = survey->asked_at;
        }
    }
    return true;
}

static bool start_new_partitions(struct steering self, const struct survey *survey,
                                 struct error *error)
{
    struct progress *progress = catalog_progress(self.catalog);
    struct log_state *state = edit_log_state(progress);
    if (!*state->cluster)
        memcpy(state->cluster, survey->cluster, sizeof state->cluster);
    if (state->began_at == TIME_ALWAYS)
        state->began_at = survey->asked_at;
    bool complete = true;
    for (size_t topic = 0; topic < survey->topic_count; topic++) {
        if (survey->topics[topic].present &&
            !assignment_extend(self.assignment, topic, survey->topics[topic].partitions, error))
            return error->code == ERROR_OUT_OF_MEMORY; /* the next survey tries again */
        complete &= survey->topics[topic].present;
    }
    if (complete)
        progress_complete(progress);
    return true;
}

bool steer(struct steering self, const struct survey *survey, struct error *error)
{
    /* Nothing can be judged without knowing what each topic keeps. */
    for (size_t topic = 0; topic < survey->topic_count && survey->finding_count; topic++)
        if (survey->topics[topic].present && !survey->topics[topic].retention.answered)
            return start_new_partitions(self, survey, error);
    bool found = false;
    if (!deal_with_gaps(self, survey, &found, error))
        return false;
    for (uint32_t index = 0; !found && index < survey->finding_count; index++)
        if (!take_finding(self, survey, index, error))
            return false;
    return start_new_partitions(self, survey, error);
}
