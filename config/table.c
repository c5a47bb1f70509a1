#include "base/bounds.h"
#include "base/clock.h"
#include "base/log.h"
#include "config/settings.h"

#define AT(field) .offset = offsetof(struct settings, field)

static const char *const metrics[] = {"cosine", "l2", "ip", NULL};
static const char *const strategies[] = {"splice", "global", "local", "mask", "pure", NULL};
static const char *const gap_policies[] = {"auto", "rebuild", "continue", "stop", NULL};
static const char *const kernels[] = {"auto", "scalar", "avx2", "avx512", "neon", NULL};

const struct setting settings_table[] = {
    {"kafka.brokers", "brokers", NULL, "Kafka brokers, as host:port,host:port", SETTING_TEXT,
     AT(brokers)},
    {"kafka.topics", "topics", NULL, "Topics to consume, separated by commas", SETTING_TOPICS,
     AT(topics)},
    {"kafka.on_gap", NULL, "auto", "What to do when the log no longer goes on from the catalog",
     SETTING_CHOICE, AT(on_gap), .choices = gap_policies},
    {"kafka.dead_letter_topic", NULL, "", "Topic to copy rejected records to", SETTING_TOPIC,
     AT(dead_letter_topic)},
    {"index.dim", "dim", NULL, "Values in each vector", SETTING_INTEGER, AT(dim), .least = 1,
     .most = MAX_DIM},
    {"index.metric", "metric", "cosine", "How vectors are compared", SETTING_CHOICE, AT(metric),
     .choices = metrics},
    {"index.delete_strategy", "delete-strategy", "splice",
     "How the graph is mended after a deletion", SETTING_CHOICE, AT(strategy),
     .choices = strategies},
    {"index.mask_percent", NULL, "20", "Under mask, how much of the graph may be deleted items",
     SETTING_INTEGER, AT(mask_percent), .most = 100},
    {"index.kernels", NULL, "auto", "Instruction set for distances", SETTING_CHOICE, AT(kernels),
     .choices = kernels},
    {"ordering.window", NULL, "24h", "How long, in event time, an expired id is remembered",
     SETTING_DURATION, AT(ordering_window), .most = 3650 * DAY},
    {"search.ef", NULL, "0", "Search width when a query gives no ef; 0 lets the server pick",
     SETTING_INTEGER, AT(ef), .most = MAX_EF},
    {"checkpoint.data_dir", "data-dir", "",
     "Directory for checkpoints; without one, none is written", SETTING_TEXT, AT(data_dir)},
    {"checkpoint.interval", NULL, "5m",
     "Time between checkpoints; 0s for only on SIGUSR1 and at a stop", SETTING_DURATION,
     AT(checkpoint_interval), .most = 3650 * DAY},
    {"checkpoint.broker_wait", NULL, "10s",
     "How long a restart waits for Kafka before serving its checkpoint", SETTING_DURATION,
     AT(broker_wait), .most = 3650 * DAY},
    {"memory.limit", NULL, "0", "Memory that the catalog may take; 0 for no limit", SETTING_SIZE,
     AT(memory_limit)},
    {"http.listen", "listen", "127.0.0.1:8080", "Address to serve HTTP on", SETTING_ADDRESS,
     AT(listen)},
    {"http.threads", NULL, "0", "Threads that answer requests; 0 for one a core", SETTING_INTEGER,
     AT(http_threads), .most = 1024},
    {"http.max_connections", NULL, "0", "Connections kept open; 0 for 4096 a thread",
     SETTING_INTEGER, AT(max_connections), .most = 1000000},
    {"http.request_timeout", NULL, "30s", "How long a request may take to arrive", SETTING_DURATION,
     AT(request_timeout), .least = SECOND, .most = DAY},
    {"http.idle_timeout", NULL, "2m", "How long a silent connection stays open", SETTING_DURATION,
     AT(idle_timeout), .least = SECOND, .most = DAY},
    {"log.level", NULL, "info", "The least severe entries to log", SETTING_CHOICE, AT(log_level),
     .choices = log_level_names},
    {"demo.duration", "duration", "0s", "End the demo after this long; 0s for never",
     SETTING_DURATION, AT(demo_duration), .most = 3650 * DAY},
    {"demo.items", "items", "20000", "About how many products the demo keeps active",
     SETTING_INTEGER, AT(demo_items), .least = 100, .most = 50000},
    {"demo.dataset", NULL, "/usr/share/datasets/fashion-mnist", "Folder with Fashion-MNIST's files",
     SETTING_TEXT, AT(demo_dataset)},
    {0},
};
