/* POST /v1/count and /v1/list. */
#include <stdio.h>
#include <string.h>

#include "base/base64.h"
#include "base/json/write.h"
#include "catalog/query/browse.h"
#include "http/api/after.h"
#include "http/api/handlers.h"
#include "http/api/remarks.h"

/* A cursor is this, the last id's position in hex, which shows up a damaged one, and that id. */
enum { CURSOR_MARK = 'c' };

void write_cursor(struct text *out, const struct listed *last)
{
    text_add(out, ",\"cursor\":");
    if (!last) {
        text_add(out, "null");
        return;
    }
    text_printf(out, "\"%c%08x", CURSOR_MARK, last->position);
    base64_encode(out, last->id, last->id_length);
    text_add(out, "\"");
}

static bool read_cursor(const char *cursor, struct id *id, struct error *error)
{
    enum { HEAD = 9 };
    char head[HEAD + 1] = "";
    id->length = 0;
    if (!cursor)
        return true;
    if (strlen(cursor) > HEAD &&
        base64_decode(cursor + HEAD, id->bytes, sizeof id->bytes, &id->length) &&
        id->length <= sizeof id->bytes)
        snprintf(head, sizeof head, "%c%08x", CURSOR_MARK,
                 listed_as(id->bytes, id->length).position);
    return (*head && memcmp(cursor, head, HEAD) == 0) ||
           FAIL(error, ERROR_INVALID_REQUEST, "cursor is not one that /v1/list has given");
}

static struct condition condition_of(const struct request *request)
{
    return (struct condition){request->query.filter, request->query.context};
}

static bool finish(struct session *session, struct call *call, struct error *error)
{
    write_field_warnings(session, &call->requests->list.items->query, &call->reply);
    write_snapshot(&call->reply, reader_status(session->reader).snapshot);
    return !reader_budget(session->reader)->exhausted || give_up(call, error);
}

static bool count(struct session *session, struct call *call, struct error *error)
{
    uint32_t items;
    if (!reader_count(session->reader, condition_of(call->requests->list.items), &items, error))
        return false;
    text_printf(&call->reply, "{\"count\":%u", items);
    return finish(session, call, error);
}

static bool list(struct session *session, struct call *call, struct error *error)
{
    const struct request *request = call->requests->list.items;
    struct text *out = &call->reply;
    struct id after;
    struct page page;
    if (!read_cursor(request->cursor, &after, error) ||
        !reader_list(session->reader, condition_of(request), &after, request->limit, &page, error))
        return false;
    text_add(out, "{\"items\":[");
    for (uint32_t i = 0; i < page.count && budget_charge(reader_budget(session->reader),
                                                         500 + page.items[i].item->metadata_length);
         i++) {
        text_add(out, i ? ",{\"id\":" : "{\"id\":");
        json_write_bytes(out, page.items[i].id, page.items[i].id_length);
        write_metadata_and_times(out, page.items[i].item);
        text_add(out, "}");
    }
    text_add(out, "]");
    write_cursor(out, page.is_last ? NULL : &page.items[page.count - 1]);
    return finish(session, call, error);
}

bool answer_count(struct session *session, struct call *call, struct error *error)
{
    return answer_after_waiting(session, call, count, error);
}

bool answer_list(struct session *session, struct call *call, struct error *error)
{
    return answer_after_waiting(session, call, list, error);
}
