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
    struct publish_settings job = {
        .kafka = for_consumer(settings, "shelflife"),
        .topic = *settings->publish_topic ? settings->publish_topic : settings->topics.items[0],
        .path = settings->operand,
        .ids_path = settings->publish_ids,
        /* Without a dim, these are not the daemon's settings, and its metric is not known. */
        .shape = {(size_t)settings->dim,
                  settings->dim ? names_find(metric_names, settings->metric) : METRIC_L2}};
    uint64_t delivered = 0;
    signal(SIGPIPE, SIG_IGN);
    bool ok = publish(job, &delivered, error);
    if (!ok && !delivered)
        return false;
    struct text text = {0};
    struct error unprinted;
    text_printf(&text, "Delivered %" PRIu64 " record%s to %s.\n", delivered,
                delivered == 1 ? "" : "s", job.topic);
    return print_text(&text, ok ? error : &unprinted) && ok;
}
