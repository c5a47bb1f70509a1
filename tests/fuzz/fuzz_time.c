/* A time that parses must survive being written and read again. */
#include "base/timestamp.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;
    int64_t time, again;
    if (!timestamp_parse((const char *)data, size, &time, &error) || time == TIME_NEVER ||
        time == TIME_ALWAYS)
        return 0;
    char text[TIMESTAMP_SIZE];
    timestamp_format(time, text);
    error_set(&error, ERROR_INVALID_TIME, "%s", text);
    insist(timestamp_parse(text, strlen(text), &again, &error) && again == time);
    return 0;
}
