#include "cli/wiring.h"

#include "base/cgroup.h"
#include "base/thread.h"
#include "cli/notifier.h"

enum { DEFAULT_MAX_THREADS = 16 }; /* past this, the work that only the writer can do dominates */

#define DEFAULT_HTTP_BYTES ((size_t)512 << 20)
#define OTHER_BYTES ((size_t)192 << 20) /* Kafka's queue, the threads, and the program */

static unsigned index_threads(const struct settings *settings)
{
    unsigned cores = thread_cores();
    if (settings->index_threads)
        return (unsigned)settings->index_threads;
    return cores < DEFAULT_MAX_THREADS ? cores : DEFAULT_MAX_THREADS;
}

/* SIZE_MAX for no limit. A router has nothing else to spend its memory on. */
static size_t http_memory_limit(const struct settings *settings, enum server_kind kind)
{
    if (settings->http_memory_limit != SIZE_AUTO)
        return settings->http_memory_limit ? (size_t)settings->http_memory_limit : SIZE_MAX;
    size_t share = cgroup_limits("").memory / (kind == SERVER_ROUTER ? 2 : 8);
    return share && share < DEFAULT_HTTP_BYTES ? share : DEFAULT_HTTP_BYTES;
}

/* 0 for no limit. A tenth is kept back, since the catalog's count of its bytes is not exact. */
static size_t catalog_memory_limit(const struct settings *settings)
{
    if (settings->memory_limit != SIZE_AUTO)
        return (size_t)settings->memory_limit;
    size_t all = cgroup_limits("").memory, http = http_memory_limit(settings, SERVER_DAEMON);
    size_t rest = OTHER_BYTES + (http < all ? http : DEFAULT_HTTP_BYTES);
    size_t left = all / 4 * 3 > rest ? all - rest : all / 4; /* at least a quarter */
    return left / 10 * 9;
}

static struct mapping for_events(const struct settings *settings)
{
    return (struct mapping){.paths = {[PART_OP] = settings->op_path,
                                      [PART_ID] = settings->id_path,
                                      [PART_VECTOR] = settings->vector_path,
                                      [PART_STARTS_AT] = settings->starts_at_path,
                                      [PART_EXPIRES_AT] = settings->expires_at_path,
                                      [PART_VERSION] = settings->version_path,
                                      [PART_METADATA] = settings->metadata_path},
                            .words = {[OP_ACTIVATE] = &settings->activate_ops,
                                      [OP_UPDATE] = &settings->update_ops,
                                      [OP_EXPIRE] = &settings->expire_ops},
                            .columns = &settings->columns,
                            .key_format = names_find(key_format_names, settings->key_format),
                            .null_vector = names_find(null_vector_names, settings->null_vector)};
}

struct consumer_settings for_consumer(const struct settings *settings, const char *group)
{
    return (struct consumer_settings){
        .brokers = settings->brokers,
        .mapping = for_events(settings),
        .registry = {&settings->registry_urls, &settings->registry_headers,
                     settings->registry_ca_file, settings->registry_credentials_file,
                     settings->registry_token_file, settings->data_dir},
        .value_schema = {settings->schema_file, settings->message},
        .key_schema = {settings->key_schema_file, settings->key_message},
        .property_names = &settings->property_names,
        .property_values = &settings->property_values,
        .group = group,
        .dead_letter_topic = settings->dead_letter_topic,
        .oauth = {settings->oauth_token_file, &settings->oauth_extensions},
        .confirm_leaders = strcmp(settings->confirm_leaders, "true") == 0,
        .on_gap = names_find(gap_policy_names, settings->on_gap),
        .broker_wait = settings->broker_wait};
}

static struct join_list for_joins(const struct settings *settings)
{
    struct join_list joins = {.count = (uint32_t)settings->join_count};
    for (size_t i = 0; i < settings->join_count; i++) {
        const struct join_settings *join = &settings->joins[i];
        joins.items[i] = (struct join){.name = join->name,
                                       .topic = join->topic,
                                       .on = join->on,
                                       .key = join->key,
                                       .is_required = strcmp(join->required, "true") == 0};
    }
    return joins;
}

static struct catalog_settings for_catalog(const struct settings *settings)
{
    return (struct catalog_settings){
        .graph = {.dim = (size_t)settings->dim,
                  .metric = names_find(metric_names, settings->metric),
                  .kernels = settings->kernels,
                  .strategy = names_find(strategy_names, settings->strategy),
                  .mask_percent = (uint32_t)settings->mask_percent,
                  .precision = names_find(precision_names, settings->precision)},
        .threads = index_threads(settings),
        .ordering_window = settings->ordering_window,
        .default_ef = (uint32_t)settings->ef,
        .target_recall = settings->target_recall,
        .self_searches = true,
        .targeting_field = settings->targeting_field,
        .joins = for_joins(settings),
        .shard = settings->shard,
        .ignored_warnings = &settings->ignored_warnings,
        .memory_limit = catalog_memory_limit(settings),
    };
}

static struct index_settings for_index(const struct settings *settings)
{
    return (struct index_settings){.catalog = for_catalog(settings),
                                   .topics = &settings->topics,
                                   .expiry_topics = &settings->expiry_topics,
                                   .learn_percent = (unsigned)settings->learn_percent,
                                   .data_dir = settings->data_dir,
                                   .checkpoint_interval = settings->checkpoint_interval,
                                   .before_load = notify_loading};
}

struct supervisor_settings for_supervisor(const struct settings *settings)
{
    return (struct supervisor_settings){.index = for_index(settings),
                                        .configured_name = settings->model,
                                        .models_topic = settings->models_topic,
                                        .dead_letter_topic = settings->dead_letter_topic};
}

struct server_settings for_server(const struct settings *settings, enum server_kind kind)
{
    return (struct server_settings){.listen = settings->listen,
                                    .threads = (unsigned)settings->http_threads,
                                    .max_connections = (unsigned)settings->max_connections,
                                    .idle_timeout = settings->idle_timeout,
                                    .request_timeout = settings->request_timeout,
                                    .query_timeout = settings->query_timeout,
                                    .slow_query = settings->slow_query,
                                    .memory_limit = http_memory_limit(settings, kind),
                                    .cors_origins = &settings->cors_origins,
                                    .stop_delay = settings->stop_delay,
                                    .drain_timeout = settings->drain_timeout};
}

struct keyring_files for_keyring(const struct settings *settings)
{
    return (struct keyring_files){settings->api_key_file, settings->tls_cert_file,
                                  settings->tls_key_file};
}

struct router_settings for_router(const struct settings *settings, const struct keyring *keyring)
{
    return (struct router_settings){.backends = &settings->backends,
                                    .keyring = keyring,
                                    .ca_file = settings->route_ca_file,
                                    .mixed_topics = strcmp(settings->mixed_topics, "true") == 0,
                                    .threads = (unsigned)settings->http_threads,
                                    .timeout = settings->route_timeout,
                                    .hedge_after = settings->hedge_after};
}

struct event_file_settings for_event_file(const struct settings *settings)
{
    return (struct event_file_settings){
        settings->operand,
        settings->publish_ids,
        settings->id_column,
        settings->vector_column,
        settings->encoding,
        strcmp(settings->table, "true") == 0,
        .types = &settings->column_types,
        .quoting = names_find(quoting_names, settings->quoting),
        .decimal_mark = names_find(decimal_mark_names, settings->decimal_mark),
        .mapping = for_events(settings),
        .shape = {(size_t)settings->dim, names_find(metric_names, settings->metric)}};
}
