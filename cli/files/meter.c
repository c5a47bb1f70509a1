#include "cli/files/meter.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"

#define REDRAW_EVERY (100 * MILLISECOND)
#define REPORT_EVERY (5 * SECOND)

enum { BAR_WIDTH = 30 };

struct meter meter_start(const char *file, const char *unit)
{
    bool is_terminal = isatty(STDERR_FILENO);
    return (struct meter){file, unit, .share = -1, .is_terminal = is_terminal,
                          .next_showing = is_terminal ? 0 : clock_steady() + REPORT_EVERY};
}

static void wipe(const struct meter *meter)
{
    if (meter->is_terminal)
        fputs("\r\033[K", stderr);
}

static void draw(const struct meter *meter)
{
    wipe(meter);
    if (meter->share >= 0) {
        double done = meter->sent ? meter->share * (double)(meter->delivered + meter->lost) /
                                        (double)meter->sent
                                  : 0;
        fprintf(stderr, "[%-*.*s] %3d%% ", BAR_WIDTH, (int)(done * BAR_WIDTH),
                "##############################", (int)(done * 100));
    }
    fprintf(stderr, "%" PRIu64 " delivered%s", meter->delivered, meter->is_terminal ? "" : "\n");
}

void meter_show(struct meter *meter)
{
    if (clock_due(&meter->next_showing, meter->is_terminal ? REDRAW_EVERY : REPORT_EVERY))
        draw(meter);
}

void meter_complain(struct meter *meter, uint64_t number, const char *what, const char *cause)
{
    wipe(meter);
    log_plainly("%s, %s %" PRIu64 ": %s%s", meter->file, meter->unit, number, what, cause);
}

void meter_finish(struct meter *meter)
{
    if (meter->is_terminal) {
        draw(meter);
        fputs("\n", stderr);
    }
}
