#include "cli/notifier.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "base/clock.h"

#define TIME_PER_PROGRESS (2 * MINUTE)
#define TIME_FOR_CHECKPOINT HOUR
enum { SLOW_BYTES_PER_SECOND = 5000000 };

bool notifier_is_due(struct notifier *notifier)
{
    uint64_t watchdog;
    bool hasty = sd_watchdog_enabled(0, &watchdog) > 0 && watchdog < 4 * SECOND;
    return getenv("NOTIFY_SOCKET") &&
           (!notifier->told.ready || clock_due(&notifier->next_report, hasty ? 0 : SECOND));
}

void notifier_report(struct notifier *notifier, const struct health_report *health_report)
{
    struct health_report *told = &notifier->told;
    if (strcmp(health_report->status, told->status) != 0)
        sd_notifyf(0, "STATUS=%s", health_report->status);
    if (health_report->heartbeat != told->heartbeat)
        sd_notify(0, "WATCHDOG=1");
    if (!told->ready && health_report->ready)
        sd_notify(0, "READY=1");
    else if (!told->ready && health_report->progress != told->progress)
        sd_notifyf(0, "EXTEND_TIMEOUT_USEC=%" PRId64, TIME_PER_PROGRESS);
    bool ever_ready = told->ready || health_report->ready;
    *told = *health_report;
    told->ready = ever_ready;
}

/* systemd never takes an extension back, so no more is asked for than a slow disk could need. */
void notify_loading(uint64_t bytes)
{
    if (bytes)
        sd_notifyf(0, "STATUS=Loading the checkpoint\nEXTEND_TIMEOUT_USEC=%" PRId64,
                   TIME_PER_PROGRESS + (int64_t)(bytes / SLOW_BYTES_PER_SECOND) * SECOND);
}

void notify_stopping(void)
{
    sd_notifyf(0, "STOPPING=1\nSTATUS=Stopping\nEXTEND_TIMEOUT_USEC=%" PRId64, TIME_FOR_CHECKPOINT);
}
