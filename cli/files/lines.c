#include "cli/files/lines.h"

#include "base/bounds.h"

static bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

static void keep(struct lines *lines, const char *bytes, size_t length)
{
    if (!lines->length)
        lines->first_number = lines->breaks + 1;
    if (lines->length <= MAX_EVENT_BYTES)
        text_append(&lines->line, bytes, length);
    lines->length += length;
}

static bool is_punctuation(char c)
{
    return c && strchr("{}[],:\"", c);
}

/* Indentation is dropped, so that it does not count against the limit. Returns whether the element
 * has ended. */
static bool take_in_array(struct lines *lines, char c)
{
    if (lines->in_string) {
        lines->in_string = lines->escaped || c != '"';
        lines->escaped = !lines->escaped && c == '\\';
    } else if (is_blank(c)) {
        lines->spaced =
            lines->line.length && !is_punctuation(lines->line.bytes[lines->line.length - 1]);
        return false;
    } else if (lines->depth == 0 && (c == ',' || c == ']')) {
        lines->form = c == ']' ? LINES_START : LINES_ARRAY;
        lines->spaced = false;
        return true;
    } else {
        if (lines->spaced && !is_punctuation(c))
            keep(lines, " ", 1);
        lines->spaced = false;
        lines->in_string = c == '"';
        lines->depth += c == '{' || c == '[';
        lines->depth -= lines->depth && (c == '}' || c == ']');
    }
    keep(lines, &c, 1);
    return false;
}

static bool take_in_line(struct lines *lines, char c)
{
    if (c == '\n' || c == '\r')
        return true;
    if (!lines->length && is_blank(c))
        return false;
    const char *start = lines->at - 1;
    while (lines->at < lines->end && *lines->at != '\n' && *lines->at != '\r')
        lines->at++;
    keep(lines, start, (size_t)(lines->at - start));
    return false;
}

/* Returns whether a line has ended. */
static bool take(struct lines *lines, char c)
{
    if (lines->form == LINES_START && !is_blank(c)) {
        lines->form = c == '[' ? LINES_ARRAY : LINES_PLAIN;
        if (c == '[')
            return false;
    }
    return lines->form == LINES_ARRAY ? take_in_array(lines, c) : take_in_line(lines, c);
}

static bool read_line(struct lines *lines, struct error *error)
{
    for (;;) {
        if (lines->at == lines->end) {
            size_t length;
            if (!input_text(lines->input, &lines->at, &length, error))
                return false;
            lines->end = lines->at + length;
            if (!length)
                return true;
        }
        char c = *lines->at++;
        bool ended = take(lines, c);
        lines->breaks += c == '\r' || (c == '\n' && !lines->after_return);
        lines->after_return = c == '\r';
        if (ended && lines->length)
            return true;
    }
}

bool lines_next(struct lines *lines, struct line *line, struct error *error)
{
    text_clear(&lines->line);
    lines->length = 0;
    if (!read_line(lines, error))
        return false;
    if (lines->line.failed)
        return FAIL_MEMORY(error);
    while (lines->length && lines->length == lines->line.length &&
           is_blank(lines->line.bytes[lines->length - 1]))
        lines->line.length = --lines->length;
    *line =
        (struct line){lines->length ? lines->line.bytes : NULL, lines->length, lines->first_number};
    return line->bytes || lines->form != LINES_ARRAY ||
           FAIL(error, ERROR_INVALID_JSON, "%s is cut off: its array does not end",
                lines->input->name);
}

void lines_release(struct lines *lines)
{
    text_free(&lines->line);
}
