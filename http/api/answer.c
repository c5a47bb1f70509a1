#include "http/api/answer.h"

#include "base/json/write.h"
#include "base/memory.h"
#include "http/api/explanation.h"
#include "http/api/failed_tests.h"
#include "http/api/formula_answers.h"
#include "http/api/handlers.h"
#include "http/api/profile.h"
#include "http/api/shard_protocol.h"

enum { RESULTS_AHEAD = 8 }; /* that are prefetched */

void answer_release(struct answer *answer)
{
    field_warnings_release(&answer->warnings);
    string_list_free(&answer->other_warnings);
}

/* A shard gives its router a vector in base64, and also for diversity alone. */
static void write_result_vector(struct session *session, const struct request *request,
                                const struct result *result, struct text *out)
{
    size_t dim = session->shape.dim;
    if (request->is_from_router) {
        const struct item_form form = {.is_base64 = true};
        write_vector(out, &form, reader_vector(session->reader, result->item), dim);
    } else if (result->item) {
        write_vector(out, &request->form, reader_vector(session->reader, result->item), dim);
    } else {
        float vector[MAX_DIM];
        protocol_decode_vector(result, dim, vector);
        write_vector(out, &request->form, vector, dim);
    }
}

static void write_source(struct text *out, const struct query *query, const struct result *result)
{
    if (query->source_count) {
        text_add(out, ",\"source\":");
        json_write_unsigned(out, result->source);
    }
}

static void write_result(struct session *session, const struct request *request,
                         const struct result *result, struct text *out)
{
    const struct query *query = &request->query;
    text_add(out, "{\"id\":");
    json_write_bytes(out, result->id, result->id_length);
    text_add(out, ",\"score\":");
    json_write_float(out, result->score);
    if (query->boost_field || query_formula(query, result->source)) {
        text_add(out, ",\"similarity\":");
        json_write_float(out, result->similarity);
    }
    write_source(out, query, result);
    if (request->form.has_metadata && result->item) {
        write_metadata(out, &request->form, result_item(result), &session->metadata);
    } else if (result->metadata) {
        text_add(out, ",\"metadata\":");
        text_add(out, result->metadata);
    }
    if (request->form.has_vector || (request->is_from_router && query->is_diverse))
        write_result_vector(session, request, result, out);
    if (request->is_from_router)
        protocol_extend_result(out, query, result, &session->groups);
    text_add(out, "}");
}

static void write_ranked_fields(struct text *out, const struct query *query,
                                const struct result *result)
{
    text_add(out, ",\"similarity\":");
    json_write_float(out, result->similarity);
    text_add(out, ",\"fields\":");
    if (result->item)
        formula_write_fields(out, query, result_item(result));
    else
        text_add(out, result->metadata ? result->metadata : "{}");
}

static void write_explanation(struct session *session, const struct request *request,
                              const struct explanation *explanation, struct text *out)
{
    const struct query *query = &request->query;
    const struct result *result = &explanation->result;
    enum reason reason = explanation->reason;
    if (reason == REASON_RETURNED && explanation->place < request->offset)
        reason = REASON_EXCLUDED;
    char room[EXPLANATION_SIZE];
    text_add(out, ",\"explain\":{\"id\":");
    json_write_bytes(out, request->explain.bytes, request->explain.length);
    text_printf(out, ",\"reason\":\"%s\",\"message\":", reason_names[reason]);
    json_write_string(out, describe_explanation(request, explanation, room));
    write_failed_tests(out, explanation);
    if (explanation_has_score(explanation)) {
        text_add(out, ",\"score\":");
        json_write_float(out, result->score);
    }
    if (result->id)
        write_source(out, query, result);
    if (result->id && query_has_formula(query))
        write_ranked_fields(out, query, result);
    if (result->id && request->is_from_router && query->is_diverse)
        write_result_vector(session, request, result, out);
    if (request->is_from_router)
        protocol_extend_explanation(out, query, explanation, &session->groups);
    text_add(out, "}");
}

static void prefetch_result(const struct request *request, const struct result *result)
{
    if (request->form.has_metadata && result->item)
        prefetch(result->item, PREFETCHED_ITEM_BYTES);
    else
        __builtin_prefetch(result->id);
}

bool write_results(struct session *session, struct call *call, const struct request *request,
                   struct answer *answer, struct budget *budget, struct error *error)
{
    struct text *out = &call->reply;
    text_add(out, "{\"results\":[");
    for (uint32_t i = request->offset; i < answer->count; i++) {
        size_t start = out->length;
        if (i + RESULTS_AHEAD < answer->count)
            prefetch_result(request, &answer->results[i + RESULTS_AHEAD]);
        text_add(out, i > request->offset ? "," : "");
        write_result(session, request, &answer->results[i], out);
        const struct item *read = request->form.has_metadata ? answer->results[i].item : NULL;
        budget_charge(budget, cost_of_written(read, out->length - start));
        if (!check_reply_size(call, error) || !budget_check(budget, error))
            return false;
    }
    text_add(out, "]");
    write_warnings_of(call, request, answer);
    if (request->explain.length)
        write_explanation(session, request, &answer->explanation, out);
    if (request->wants_profile) {
        profile_end_step(&answer->profile, QUERY_STEP_WRITE);
        answer->profile.times[QUERY_STEP_PARSE] += call->requests->parse_time;
        profile_write(out, &answer->profile, answer->rounds);
    }
    return check_reply_size(call, error);
}

void write_warnings_of(struct call *call, const struct request *request,
                       const struct answer *answer)
{
    struct text *out = &call->reply;
    const struct string_list *lists[] = {&answer->warnings.messages, &answer->other_warnings};
    size_t count = 0;
    for (size_t list = 0; list < COUNT_OF(lists); list++) {
        for (size_t i = 0; i < lists[list]->count; i++) {
            text_add(out, count++ ? "," : ",\"warnings\":[");
            json_write_string(out, lists[list]->items[i]);
        }
    }
    if (!model_is_complete(&call->model) && !request->is_from_router)
        text_printf(out, "%s\"the model %s has not been promoted, so it may be incomplete\"",
                    count++ ? "," : ",\"warnings\":[", call->model.name);
    text_add(out, count ? "]" : "");
    if (request->is_from_router)
        protocol_extend_answer(out, &request->query, answer);
}

void write_model_name(struct call *call)
{
    if (call->names_model)
        text_printf(&call->reply, ",\"model\":\"%s\"", call->model.name);
}

void write_snapshot(struct call *call, uint64_t snapshot)
{
    struct text *out = &call->reply;
    write_model_name(call);
    text_add(out, ",\"snapshot\":");
    json_write_unsigned(out, snapshot);
    text_add(out, "}");
}

void begin_responses(struct call *call)
{
    if (call->route == ROUTE_BATCH)
        text_add(&call->reply, "{\"responses\":[");
}

void end_responses(struct call *call, uint64_t snapshot)
{
    if (call->route != ROUTE_BATCH)
        return;
    text_add(&call->reply, "]");
    write_snapshot(call, snapshot);
}
