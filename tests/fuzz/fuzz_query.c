/* Any body gets an answer that is JSON, and no fault of the server's. */
#include <sanitizer/lsan_interface.h>
#include <stdio.h>

#include "base/json/number.h"
#include "http/api/api.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/lone_index.h"

static struct session *open_session(void)
{
    static struct index_handle handle;
    static struct api api = {.handle = &handle};
    struct error error;
    __lsan_disable(); /* it cannot see the pointers in the catalog's own mappings */
    struct index *index = index_open((struct index_settings){.catalog = SMALL_CATALOG}, &error);
    insist(index);
    handle = INDEX_HANDLE(index);
    struct catalog *catalog = index_catalog(index);
    progress_declare_ready(catalog_progress(catalog));
    for (unsigned i = 0; i < 60; i++) {
        float vector[] = {(float)(i % 50), 7};
        struct event event = {.vector = vector, .starts_at = TIME_ALWAYS, .expires_at = TIME_NEVER};
        event.id.length = number_format_unsigned(i, event.id.bytes);
        char packed[64];
        int length = snprintf(packed, sizeof packed, "n%c%u.5%ct%c[\"%c\",%u]", 0, i % 9, 0, 0,
                              'a' + i % 3, i % 7);
        event.metadata = (struct metadata){packed, (size_t)length + 1};
        insist(catalog_apply(catalog, &event, NOW, &error));
    }
    maintain(catalog, NOW);
    struct session *session = session_open(&api, &error);
    insist(session);
    __lsan_enable();
    return session;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const paths[] = {"/v1/search", "/v1/search/batch", "/v1/count", "/v1/list",
                                        "/v1/items"};
    static struct session *session;
    static struct json json;
    struct error error = {0};
    session = session ? session : open_session();
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct call call = {.method = "POST", .path = paths[i]};
        text_append(&call.body, data, size);
        api_answer(session, &call);
        insist((call.status < 500 || call.status == 504) &&
               json_parse(&json, call.reply.bytes, call.reply.length, &error));
        call_release(&call);
    }
    return 0;
}
