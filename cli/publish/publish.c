#include "cli/publish/publish.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/json/number.h"
#include "base/json/write.h"
#include "base/memory.h"
#include "cli/publish/lines.h"
#include "cli/publish/matrix.h"
#include "cli/publish/meter.h"
#include "events/key.h"

enum { SERVE_EVERY = 256, LOSSES_SHOWN = 20 };

struct job {
    struct publish_settings settings;
    struct input input;
    struct decoder decoder;
    struct producer *producer;
    struct meter meter;
    unsigned warned;        /* a bit for each warning */
    struct text ids;        /* each a byte of length less one, and the id */
    struct text key, value; /* of the record being sent */
};

static void on_delivery(void *context, uint64_t number, const char *failure)
{
    struct meter *meter = context;
    if (!failure)
        meter->delivered++;
    else if (meter->lost++ < LOSSES_SHOWN)
        meter_complain(meter, number, "not delivered: ", failure);
    meter_show(meter);
}

static bool connect_to_topic(struct job *job, const char *unit, struct error *error)
{
    job->meter = meter_start(job->input.name, unit);
    job->producer =
        producer_open(job->settings.kafka, job->settings.topic, on_delivery, &job->meter, error);
    return job->producer != NULL;
}

static void leave_out(struct job *job, uint64_t number, const struct error *cause)
{
    job->meter.bad++;
    meter_complain(&job->meter, number, "", cause->message);
}

static void send_keyed(struct job *job, const struct id *id, const char *value, size_t length,
                       uint64_t number)
{
    struct error cause;
    struct text *key = &job->key;
    if (!key_from_id(key, &job->decoder.mapping, id, &cause)) {
        leave_out(job, number, &cause);
        return;
    }
    job->meter.sent++;
    producer_send(job->producer, (struct record){key->bytes, value, key->length, length}, number);
    if (job->meter.sent % SERVE_EVERY == 0 || !job->input.size)
        producer_poll(job->producer, 0);
}

/* The daemon will raise these too, but by then the records are in the log. Each is given once. */
static void warn_about(struct job *job, struct event *event, uint64_t number)
{
    if (event->op == OP_UPDATE && producer_topic_is_compacted(job->producer))
        event->warnings[WARNING_UPDATE_ON_COMPACTED_TOPIC] = COMPACTED_UPDATE_CAUSE;
    for (enum warning warning = 0; warning < ITEM_WARNINGS; warning++) {
        if (!event->warnings[warning] || job->warned >> warning & 1)
            continue;
        char message[2 * WARNING_CAUSE_SIZE];
        snprintf(message, sizeof message, "%s: the item %s. %s.", warning_code(warning),
                 event->warnings[warning], warning_remedy(warning));
        meter_complain(&job->meter, number, "warning: ", message);
        job->warned |= 1U << warning;
    }
}

static bool send_lines(struct job *job, struct error *error)
{
    if (*job->settings.ids_path)
        return FAIL(error, ERROR_USAGE, "--ids goes with a .npy matrix, which %s is not",
                    job->input.name);
    struct lines lines = {.input = &job->input};
    struct line line;
    struct record record = {
        .is_expiry = string_list_has(job->settings.kafka.expiry_topics, job->settings.topic)};
    bool ok = connect_to_topic(job, "line", error);
    while (ok && (ok = lines_next(&lines, &line, error)) && line.bytes) {
        struct event event;
        struct error cause;
        record.value = line.bytes;
        record.value_length = line.length;
        if (job->input.size)
            job->meter.share = (double)job->input.consumed / (double)job->input.size;
        if (decode_event(&job->decoder, record, &event, &cause)) {
            warn_about(job, &event, line.number);
            send_keyed(job, &event.id, line.bytes, line.length, line.number);
        } else {
            leave_out(job, line.number, &cause);
        }
    }
    lines_release(&lines);
    return ok;
}

/* All are read first, since one that is missing would put the rest on the wrong rows. */
static bool read_ids(struct job *job, uint64_t rows, struct error *error)
{
    struct input input;
    struct lines lines = {.input = &input};
    struct line line;
    struct id id;
    uint64_t count = 0;
    bool ok = input_open(&input, job->settings.ids_path, error);
    for (; ok && (ok = lines_next(&lines, &line, error)) && line.bytes; count++) {
        size_t length = line.length < MAX_EVENT_BYTES ? line.length : MAX_EVENT_BYTES;
        ok = decode_key(&job->decoder, line.bytes, length, &id, error);
        if (ok) {
            text_append(&job->ids, &(uint8_t){(uint8_t)(id.length - 1)}, 1);
            text_append(&job->ids, id.bytes, id.length);
        } else {
            error_prefix(error, "%s, line %" PRIu64, input.name, line.number);
        }
    }
    ok = ok && (count == rows ||
                FAIL(error, ERROR_USAGE, "%s has %" PRIu64 " ids, one a line, for %" PRIu64 " rows",
                     input.name, count, rows));
    lines_release(&lines);
    input_close(&input);
    return ok && (!job->ids.failed || FAIL_MEMORY(error));
}

static bool send_row(struct job *job, const struct matrix *matrix, uint64_t row,
                     const struct id *id, struct error *error)
{
    struct text *value = &job->value;
    struct error cause;
    matrix_row(matrix, row, job->decoder.vector);
    if (!vector_check(job->decoder.vector, job->decoder.shape, &cause)) {
        leave_out(job, row, &cause);
        return true;
    }
    text_clear(value);
    text_add(value, "{");
    json_write_string(value, mapping_path(&job->decoder.mapping, PART_ID));
    text_add(value, ":");
    json_write_bytes(value, id->bytes, id->length);
    text_add(value, ",");
    json_write_string(value, mapping_path(&job->decoder.mapping, PART_VECTOR));
    text_add(value, ":");
    json_write_floats(value, job->decoder.vector, matrix->columns);
    text_add(value, "}");
    if (value->failed)
        return FAIL_MEMORY(error);
    job->meter.share = (double)(row + 1) / (double)matrix->rows;
    send_keyed(job, id, value->bytes, value->length, row);
    return true;
}

static bool open_matrix(struct job *job, struct matrix *matrix, struct error *error)
{
    const char *bytes;
    size_t length, dim = job->decoder.shape.dim;
    if (!input_whole(&job->input, &bytes, &length, error))
        return false;
    if (matrix_open(matrix, bytes, length, error) &&
        (!dim || dim == matrix->columns ||
         FAIL(error, ERROR_USAGE, "its rows have %" PRIu64 " values, but --dim is %zu",
              matrix->columns, dim)))
        return true;
    error_prefix(error, "%s", job->input.name);
    return false;
}

static bool send_matrix(struct job *job, struct error *error)
{
    struct matrix matrix;
    bool ok = open_matrix(job, &matrix, error) &&
              (!*job->settings.ids_path || read_ids(job, matrix.rows, error)) &&
              connect_to_topic(job, "row", error);
    const char *next_id = job->ids.bytes;
    for (uint64_t row = 0; ok && row < matrix.rows; row++) {
        struct id id;
        job->decoder.shape.dim = matrix.columns;
        id.length = next_id ? (uint8_t)*next_id + 1U : number_format_unsigned(row, id.bytes);
        if (next_id) {
            memcpy(id.bytes, next_id + 1, id.length);
            next_id += 1 + id.length;
        }
        ok = send_row(job, &matrix, row, &id, error);
    }
    return ok;
}

bool publish(struct publish_settings settings, uint64_t *delivered, struct error *error)
{
    struct job *job = memory_zeroed(sizeof *job, error);
    if (!job)
        return false;
    job->settings = settings;
    job->decoder.shape = settings.shape;
    job->decoder.mapping = settings.kafka.mapping;
    bool ok =
        input_open(&job->input, settings.path, error) &&
        (matrix_recognise(job->input.raw.bytes, job->input.raw.length) ? send_matrix
                                                                       : send_lines)(job, error);
    while (job->producer && producer_poll(job->producer, 50 * MILLISECOND))
        meter_show(&job->meter);
    struct meter meter = job->meter;
    if (job->producer)
        meter_finish(&meter);
    *delivered = meter.delivered;
    producer_close(job->producer);
    decoder_release(&job->decoder);
    input_close(&job->input);
    text_free(&job->ids);
    text_free(&job->key);
    text_free(&job->value);
    free(job);
    return ok &&
           (meter.bad + meter.lost == 0 ||
            FAIL(error, ERROR_SYSTEM, "%ss left out as bad: %" PRIu64 "; not delivered: %" PRIu64,
                 meter.unit, meter.bad, meter.lost));
}
