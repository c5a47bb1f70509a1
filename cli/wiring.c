#include "cli/wiring.h"

#include "base/thread.h"

enum { DEFAULT_MAX_THREADS = 16 }; /* past this, the work that only the writer can do dominates */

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
        .topics = &settings->topics,
        .expiry_topics = &settings->expiry_topics,
        .mapping = for_events(settings),
        .registry = {&settings->registry_urls, settings->registry_ca_file,
                     settings->registry_credentials_file, settings->registry_token_file,
                     settings->data_dir},
        .value_schema = {settings->schema_file, settings->message},
        .key_schema = {settings->key_schema_file, settings->key_message},
        .property_names = &settings->property_names,
        .property_values = &settings->property_values,
        .group = group,
        .dead_letter_topic = settings->dead_letter_topic,
        .oauth_token_file = settings->oauth_token_file,
        .confirm_leaders = strcmp(settings->confirm_leaders, "true") == 0,
        .on_gap = names_find(gap_policy_names, settings->on_gap),
        .broker_wait = settings->broker_wait};
}

struct catalog_settings for_catalog(const struct settings *settings)
{
    return (struct catalog_settings){
        .graph = {.dim = (size_t)settings->dim,
                  .metric = names_find(metric_names, settings->metric),
                  .kernels = settings->kernels,
                  .strategy = names_find(strategy_names, settings->strategy),
                  .mask_percent = (uint32_t)settings->mask_percent,
                  .precision = names_find(precision_names, settings->precision)},
        .threads = settings->index_threads                ? (unsigned)settings->index_threads
                   : thread_cores() < DEFAULT_MAX_THREADS ? thread_cores()
                                                          : DEFAULT_MAX_THREADS,
        .ordering_window = settings->ordering_window,
        .default_ef = (uint32_t)settings->ef,
        .target_recall = settings->target_recall,
        .looks_up = true,
        .targeting_field = settings->targeting_field,
        .shard = settings->shard,
        .ignored_warnings = &settings->ignored_warnings,
        .memory_limit = (size_t)settings->memory_limit,
    };
}

struct server_settings for_server(const struct settings *settings)
{
    return (struct server_settings){.listen = settings->listen,
                                    .threads = (unsigned)settings->http_threads,
                                    .max_connections = (unsigned)settings->max_connections,
                                    .idle_timeout = settings->idle_timeout,
                                    .request_timeout = settings->request_timeout,
                                    .query_timeout = settings->query_timeout,
                                    .memory_limit = settings->http_memory_limit
                                                        ? (size_t)settings->http_memory_limit
                                                        : SIZE_MAX,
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
                                    .threads = (unsigned)settings->http_threads,
                                    .timeout = settings->route_timeout,
                                    .hedge_after = settings->hedge_after};
}
