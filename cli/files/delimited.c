#include "cli/files/delimited.h"

#include <string.h>

static bool is_break(char c)
{
    return c == '\n' || c == '\r';
}

/* Any line end becomes a line feed. */
static void take_break(struct delimited *text)
{
    bool is_pair = text->rest.end - text->rest.at >= 2 && memcmp(text->rest.at, "\r\n", 2) == 0;
    text->rest.at += 1 + is_pair;
    text->breaks++;
}

static void take_quoted(struct delimited *text)
{
    struct cell *rest = &text->rest;
    for (rest->at++;;) {
        const char *start = rest->at;
        while (rest->at < rest->end && *rest->at != '"' && !is_break(*rest->at))
            rest->at++;
        text_append(&text->room, start, (size_t)(rest->at - start));
        if ((text->is_unclosed = rest->at == rest->end))
            return;
        if (is_break(*rest->at)) {
            take_break(text);
            text_add(&text->room, "\n");
        } else if (++rest->at < rest->end && *rest->at == '"') {
            text_append(&text->room, rest->at++, 1);
        } else {
            return;
        }
    }
}

static void take_escape(struct delimited *text)
{
    static const char letters[] = "bfnrtv", meanings[] = "\b\f\n\r\t\v";
    char c = text->rest.at[1];
    const char *letter = c ? strchr(letters, c) : NULL;
    text_append(&text->room, letter ? &meanings[letter - letters] : &c, c != 'N');
    text->rest.at += 2;
}

/* Excel keeps leading zeros if a cell is written ="007". */
static void take_cell(struct delimited *text)
{
    struct cell *rest = &text->rest;
    const char *first = rest->at;
    while (first < rest->end && *first == ' ')
        first++;
    first += rest->end - first >= 2 && memcmp(first, "=\"", 2) == 0;
    if (!text->has_escapes && first < rest->end && *first == '"') {
        rest->at = first;
        take_quoted(text);
    }
    for (;;) {
        const char *start = rest->at;
        while (rest->at < rest->end && *rest->at != text->separator && !is_break(*rest->at) &&
               !(text->has_escapes && *rest->at == '\\' && rest->at + 1 < rest->end))
            rest->at++;
        text_append(&text->room, start, (size_t)(rest->at - start));
        if (rest->at == rest->end || *rest->at != '\\')
            return;
        take_escape(text);
    }
}

/* Returns whether it has any text. */
static bool take_record(struct delimited *text)
{
    text_clear(&text->room);
    array_clear(&text->ends);
    array_clear(&text->cells);
    text->number = text->breaks + 1;
    text->is_unclosed = false;
    for (bool more = text_room(&text->room, 1); more; text->rest.at += more) {
        take_cell(text);
        array_push(&text->ends, text->room.length);
        more = text->rest.at < text->rest.end && *text->rest.at == text->separator;
    }
    if (text->rest.at < text->rest.end)
        take_break(text);
    bool any = false;
    for (size_t i = 0; i < text->ends.count && !text->room.failed; i++) {
        struct cell cell =
            cell_trimmed((struct cell){text->room.bytes + (i ? text->ends.items[i - 1] : 0),
                                       text->room.bytes + text->ends.items[i]});
        array_push(&text->cells, cell);
        any |= cell.at < cell.end;
    }
    return any;
}

bool delimited_next(struct delimited *text)
{
    while (!take_record(text) && !text->room.failed) {
        text->cells.count = 0;
        if (text->rest.at == text->rest.end)
            break;
    }
    return !text->room.failed && !text->ends.failed && !text->cells.failed;
}

void delimited_release(struct delimited *text)
{
    text_free(&text->room);
    array_free(&text->ends);
    array_free(&text->cells);
}
