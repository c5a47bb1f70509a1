#include "consumer/monitor/leaders.h"

#include <stdio.h>

#include "base/log.h"
#include "base/memory.h"

/* An exclusion lapses unless it is renewed, in case that broker is the only one left. */
#define EXCLUDED_FOR (10 * SECOND)
#define FORGOTTEN_AFTER HOUR

enum { VIEWS = 3, VIEW_TIMEOUT_MS = 1000, SILENCES_BEFORE_REPLACING = 2 };

struct known_broker {
    char name[ADDRESS_SIZE];
    int32_t id;
    int64_t listed_at, excluded_until;
};

struct broker_view {
    char name[ADDRESS_SIZE];
    struct client *client; /* NULL while the place is free */
    ARRAY(rd_kafka_topic_t *) topics;
    const struct rd_kafka_metadata *metadata; /* NULL if it did not answer */
    bool credible;
    unsigned silences;
};

struct leaders {
    struct consumer_settings settings;
    const struct rd_kafka_metadata *own;
    ARRAY(struct known_broker) brokers;
    size_t next_broker;
    int64_t next_asking_excluded;
    struct broker_view views[VIEWS];
};

static void name_broker(const struct rd_kafka_metadata_broker *broker, char name[ADDRESS_SIZE])
{
    struct address address = {.port = broker->port};
    snprintf(address.host, sizeof address.host, "%s", broker->host);
    address_format(&address, name);
}

static bool lists(const struct rd_kafka_metadata *metadata, const char *name)
{
    char listed[ADDRESS_SIZE];
    for (int i = 0; i < metadata->broker_cnt; i++) {
        name_broker(&metadata->brokers[i], listed);
        if (strcmp(listed, name) == 0)
            return true;
    }
    return false;
}

static struct known_broker *find_broker(const struct leaders *self, const char *name)
{
    for (size_t i = 0; i < self->brokers.count; i++)
        if (strcmp(self->brokers.items[i].name, name) == 0)
            return &self->brokers.items[i];
    return NULL;
}

static void learn_brokers(struct leaders *self, const struct rd_kafka_metadata *metadata)
{
    self->brokers.failed = false;
    for (int i = 0; metadata && i < metadata->broker_cnt; i++) {
        struct known_broker listed = {.id = metadata->brokers[i].id, .listed_at = clock_steady()};
        name_broker(&metadata->brokers[i], listed.name);
        struct known_broker *known = find_broker(self, listed.name);
        if (known) {
            known->id = listed.id;
            known->listed_at = listed.listed_at;
        } else {
            array_push(&self->brokers, listed);
        }
    }
}

/* ---- Whom to ask ---- */

static bool is_excluded(const struct leaders *self, const char *name)
{
    const struct known_broker *broker = find_broker(self, name);
    return !broker || clock_steady() < broker->excluded_until;
}

static void forget_answer(struct broker_view *view)
{
    if (view->metadata)
        rd_kafka_metadata_destroy(view->metadata);
    view->metadata = NULL;
    view->credible = false;
}

static void close_view(struct broker_view *view, int64_t deadline)
{
    forget_answer(view);
    for (size_t i = 0; i < view->topics.count; i++)
        rd_kafka_topic_destroy(view->topics.items[i]);
    array_free(&view->topics);
    client_close(view->client, deadline);
    *view = (struct broker_view){0};
}

/* A client asks only about the topics that it has a handle for. */
static void open_view(struct leaders *self, struct broker_view *view, const char *name)
{
    struct error error;
    struct consumer_settings settings = self->settings;
    settings.brokers = memcpy(view->name, name, sizeof view->name);
    if (array_reserve(&view->topics, settings.topics->count))
        view->client = client_open(settings, CLIENT_ONE_BROKER, &error);
    for (size_t i = 0; view->client && i < settings.topics->count; i++) {
        rd_kafka_topic_t *topic =
            rd_kafka_topic_new(view->client->kafka, settings.topics->items[i], NULL);
        if (topic)
            array_push(&view->topics, topic);
    }
}

/* The next in turn that is neither excluded nor asked already, or NULL. */
static const char *next_candidate(struct leaders *self)
{
    for (size_t tries = 0; tries < self->brokers.count; tries++) {
        const char *name = self->brokers.items[self->next_broker++ % self->brokers.count].name;
        bool taken = false;
        for (const struct broker_view *view = self->views; view < self->views + VIEWS; view++)
            taken |= view->client && strcmp(view->name, name) == 0;
        if (!taken && !is_excluded(self, name))
            return name;
    }
    return NULL;
}

static void choose_views(struct leaders *self)
{
    for (struct broker_view *view = self->views; view < self->views + VIEWS; view++) {
        bool useless = !view->client || view->silences >= SILENCES_BEFORE_REPLACING ||
                       is_excluded(self, view->name);
        const char *name = useless ? next_candidate(self) : NULL;
        if (name) {
            close_view(view, clock_steady() + SECOND);
            open_view(self, view, name);
        }
    }
}

/* ---- Whom to believe ---- */

static unsigned omissions_of(const struct leaders *self, const char *name)
{
    unsigned count = 0;
    for (const struct broker_view *view = self->views; view < self->views + VIEWS; view++)
        count += view->metadata && !lists(view->metadata, name);
    return count;
}

/* If two omit each other, the one that more views omit is the stale one. */
static bool is_credible(const struct leaders *self, const struct broker_view *view)
{
    for (const struct broker_view *other = self->views; other < self->views + VIEWS; other++) {
        if (other == view || !other->metadata || lists(other->metadata, view->name))
            continue;
        if (lists(view->metadata, other->name) ||
            omissions_of(self, view->name) > omissions_of(self, other->name))
            return false;
    }
    return true;
}

static void judge_broker(struct leaders *self, struct known_broker *broker, int64_t now)
{
    bool judged = false, listed = false;
    for (const struct broker_view *view = self->views; view < self->views + VIEWS; view++) {
        judged |= view->credible;
        listed |= view->credible && lists(view->metadata, broker->name);
    }
    if (!judged)
        return;
    if (listed == (now < broker->excluded_until))
        log_info("broker %d at %s is %s", broker->id, broker->name,
                 listed ? "back in the cluster"
                        : "no longer listed by the others, so it is not used");
    broker->excluded_until = listed ? 0 : now + EXCLUDED_FOR;
}

bool leaders_ask(struct leaders *self, const struct rd_kafka_metadata *own,
                 const atomic_bool *stopping)
{
    self->own = own;
    learn_brokers(self, own);
    if (self->settings.confirm_leaders && self->brokers.count > 1)
        choose_views(self);

    /* An excluded broker is slow to ask if it is down, but the stale one may be its accuser. */
    bool asks_excluded = clock_due(&self->next_asking_excluded, EXCLUDED_FOR / 2);
    bool answered = own != NULL;
    for (struct broker_view *view = self->views; view < self->views + VIEWS; view++) {
        forget_answer(view);
        if (!view->client)
            continue;
        rd_kafka_poll(view->client->kafka, 0);
        if (*stopping || (is_excluded(self, view->name) && !asks_excluded))
            continue;
        if (rd_kafka_metadata(view->client->kafka, 0, NULL, &view->metadata, VIEW_TIMEOUT_MS))
            view->metadata = NULL;
        view->silences = view->metadata ? 0 : view->silences + 1;
        answered |= view->metadata != NULL;
        learn_brokers(self, view->metadata);
    }
    for (struct broker_view *view = self->views; view < self->views + VIEWS; view++)
        view->credible = view->metadata && is_credible(self, view);

    int64_t now = clock_steady();
    for (size_t i = self->brokers.count; answered && i-- > 0;) {
        struct known_broker *broker = &self->brokers.items[i];
        judge_broker(self, broker, now);
        if (now - broker->listed_at > FORGOTTEN_AFTER)
            *broker = self->brokers.items[--self->brokers.count];
    }
    return answered;
}

void leaders_exclude_stale(const struct leaders *self, struct client *client)
{
    for (size_t i = 0; i < self->brokers.count; i++) {
        const struct known_broker *broker = &self->brokers.items[i];
        connections_set_broker(&client->connections, broker->name, broker->id,
                               broker->excluded_until);
    }
}

/* ---- What they confirm ---- */

static bool lists_one_address(const struct rd_kafka_metadata *metadata)
{
    for (int i = 1; i < metadata->broker_cnt; i++)
        if (metadata->brokers[i].port != metadata->brokers[0].port ||
            strcmp(metadata->brokers[i].host, metadata->brokers[0].host) != 0)
            return false;
    return true;
}

/* A broker that is alone in its cluster needs none. */
bool leaders_have_second_opinion(const struct leaders *self)
{
    const struct rd_kafka_metadata *one = self->own;
    unsigned count = 0;
    for (const struct broker_view *view = self->views; view < self->views + VIEWS; view++) {
        count += view->credible;
        one = view->credible ? view->metadata : one;
    }
    return !self->settings.confirm_leaders || count >= 2 || (one && lists_one_address(one));
}

static const struct rd_kafka_metadata_topic *topic_in(const struct rd_kafka_metadata *metadata,
                                                      const char *name)
{
    for (int i = 0; i < metadata->topic_cnt; i++)
        if (!metadata->topics[i].err && strcmp(metadata->topics[i].topic, name) == 0)
            return &metadata->topics[i];
    return NULL;
}

/* For a partition of -1, the number of partitions instead. */
static int32_t leader_in(const struct rd_kafka_metadata *metadata, const char *name,
                         int32_t partition)
{
    const struct rd_kafka_metadata_topic *topic = topic_in(metadata, name);
    int count = topic ? topic->partition_cnt : 0;
    if (partition < 0)
        return count;
    for (int i = 0; i < count; i++) { /* they are mostly in order */
        const struct rd_kafka_metadata_partition *each =
            &topic->partitions[(partition + i) % count];
        if (each->id == partition)
            return each->leader;
    }
    return -1;
}

bool leaders_confirm(const struct leaders *self, const char *topic, int32_t partition,
                     int32_t *leader)
{
    *leader = leader_in(self->own, topic, partition);
    bool confirmed = leaders_have_second_opinion(self);
    for (const struct broker_view *view = self->views; view < self->views + VIEWS; view++)
        confirmed &= !view->credible || leader_in(view->metadata, topic, partition) == *leader;
    return confirmed;
}

bool leaders_confirm_topic(const struct leaders *self, const char *topic)
{
    return leaders_confirm(self, topic, -1, &(int32_t){0});
}

struct leaders *leaders_open(struct consumer_settings settings, struct error *error)
{
    struct leaders *self = memory_zeroed(sizeof *self, error);
    if (self)
        self->settings = settings;
    return self;
}

void leaders_close(struct leaders *self, int64_t deadline)
{
    if (!self)
        return;
    for (struct broker_view *view = self->views; view < self->views + VIEWS; view++)
        close_view(view, deadline);
    array_free(&self->brokers);
    free(self);
}
