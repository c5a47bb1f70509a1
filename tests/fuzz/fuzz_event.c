/* Whatever decodes must apply, and its metadata must come back as JSON. */
#include "events/decode.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct catalog *catalog;
    static struct decoder decoder = {.shape.dim = 2};
    static struct json json;

    struct error error = {0};
    struct event event;
    struct record record = {.value = (const char *)data, .value_length = size};
    if (!decode_event(&decoder, record, &event, &error)) {
        insist(error.code < ERROR_REJECT_CODES);
        record = (struct record){.key = (const char *)data, .key_length = size};
        if (!decode_event(&decoder, record, &event, &error))
            return 0;
    }
    struct text text = {0};
    metadata_write_json(&text, event.metadata);
    insist(metadata_is_packed(event.metadata) &&
           json_parse(&json, text.bytes, text.length, &error));
    text_free(&text);

    catalog = catalog ? catalog : small_catalog();
    event.timestamp = NOW;
    for (int pass = 0; pass < 2; pass++, event.op = OP_UPDATE)
        insist(catalog_apply(catalog, &event, NOW, &error) || error.code < ERROR_REJECT_CODES);
    maintain(catalog, NOW);
    catalog_clear(catalog);
    return 0;
}
