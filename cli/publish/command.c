#include "cli/publish/publish.h"

#include <inttypes.h>
#include <signal.h>

#include "cli/commands.h"
#include "cli/output.h"
#include "cli/wiring.h"

bool command_publish(struct settings *settings, struct error *error)
{
    if (!settings->operand)
        return FAIL(error, ERROR_USAGE, "publish needs a FILE, or - for standard input");
    if (!settings_require(settings, "kafka.brokers", error))
        return false;
    if (!*settings->publish_topic && settings->topics.count != 1)
        return FAIL(error, ERROR_USAGE, "--topic is required: the one topic to send to");
    const char *topic =
        *settings->publish_topic ? settings->publish_topic : settings->topics.items[0];
    struct event_file_settings reading = for_event_file(settings);
    reading.is_expiry = string_list_has(&settings->expiry_topics, topic);
    if (!settings->dim) /* then these are not the daemon's settings, and its metric is not known */
        reading.shape.metric = METRIC_L2;
    signal(SIGPIPE, SIG_IGN);
    struct event_file *file = event_file_open(reading, error);
    bool ok = file && publish(file, for_consumer(settings, "shelflife"), topic, error);
    uint64_t delivered = file ? event_file_meter(file)->delivered : 0;
    event_file_close(file);
    if (!ok && !delivered)
        return false;
    struct text text = {0};
    struct error unprinted;
    text_printf(&text, "Delivered %" PRIu64 " record%s to %s.\n", delivered,
                delivered == 1 ? "" : "s", topic);
    return print_text(&text, ok ? error : &unprinted) && ok;
}
