#include "cli/publish/publish.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/log.h"
#include "consumer/mock_broker.h"
#include "consumer/producer.h"

enum { SERVE_EVERY = 256, LOSSES_SHOWN = 20 };

static void on_delivery(void *context, uint64_t number, const char *failure)
{
    struct meter *meter = context;
    if (!failure)
        meter->delivered++;
    else if (meter->lost++ < LOSSES_SHOWN)
        meter_complain(meter, number, "not delivered: ", failure);
    meter_show(meter);
}

static bool send_all(struct event_file *file, struct producer *producer, struct error *error)
{
    struct meter *meter = event_file_meter(file);
    struct file_event event;
    size_t bytes = 0;
    bool ok;
    while ((ok = event_file_next(file, &event, error)) && event.record.value) {
        producer_send(producer, event.record, event.number);
        bytes += event.record.key_length + event.record.value_length;
        if (++meter->sent % SERVE_EVERY == 0 || meter->share < 0)
            producer_poll(producer, 0);
    }
    if (bytes > MOCK_BROKER_SAFE_BYTES && producer_has_mock_broker(producer))
        log_plainly(
            "warning: the demo's broker keeps only the last 5 MiB of each partition, so some of "
            "these may never be served; `shelflife demo FILE` serves a file of any size");
    return ok;
}

bool publish(struct event_file *file, struct consumer_settings kafka, const char *topic,
             struct error *error)
{
    struct meter *meter = event_file_meter(file);
    struct producer *producer = producer_open(kafka, topic, on_delivery, meter, error);
    if (!producer)
        return false;
    if (producer_topic_is_compacted(producer))
        event_file_expect_compaction(file);
    bool ok = send_all(file, producer, error);
    while (producer_poll(producer, 50 * MILLISECOND))
        meter_show(meter);
    meter_finish(meter);
    producer_close(producer);
    return ok &&
           (meter->bad + meter->lost == 0 ||
            FAIL(error, ERROR_SYSTEM, "%ss left out as bad: %" PRIu64 "; not delivered: %" PRIu64,
                 meter->unit, meter->bad, meter->lost));
}
