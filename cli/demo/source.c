#include "cli/demo/source.h"

/* Unlike a real broker, it holds an empty fetch for all of its wait, and has no topic settings.
 * It also drops old records, which is no reason to end the demo. */
bool source_use_broker(struct settings *settings, const struct mock_broker *broker,
                       const char *topic, struct error *error)
{
    const char *code = warning_code(WARNING_TOPIC_SETTINGS_UNKNOWN);
    return settings_set(settings, "kafka.brokers", mock_broker_brokers(broker), error) &&
           settings_set(settings, "kafka.topics", topic, error) &&
           settings_set(settings, "kafka.models_topic", "", error) &&
           settings_set(settings, "kafka.on_gap", "continue", error) &&
           settings_set(settings, PROPERTY_SECTION ".fetch.wait.max.ms", "10", error) &&
           string_list_add(&settings->ignored_warnings, code, strlen(code), error);
}
