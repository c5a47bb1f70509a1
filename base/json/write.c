#include "base/json/write.h"

#include "base/json/number.h"
#include "base/timestamp.h"
#include "base/utf8.h"

/* Writes the character at `at`, which needs an escape. Returns how many bytes it stood for. */
static size_t write_escape(struct text *out, const char *at, const char *end)
{
    static const char plain[] = "\"\\\b\f\n\r\t", letters[] = "\"\\bfnrt";
    const char *known = *at ? strchr(plain, *at) : NULL;
    if (known) {
        text_append(out, (char[]){'\\', letters[known - plain]}, 2);
    } else if ((unsigned char)*at < ' ') {
        text_printf(out, "\\u%04x", (unsigned)*at);
    } else if (end - at >= 2 && memcmp(at, JSON_NUL, 2) == 0) {
        text_add(out, "\\u0000");
        return 2;
    } else {
        text_add(out, "\\ufffd");
    }
    return 1;
}

void json_write_bytes(struct text *out, const char *bytes, size_t length)
{
    const char *end = bytes + length, *run = bytes;
    text_add(out, "\"");
    for (const char *at = bytes; at < end;) {
        size_t step = (signed char)*at >= 0 ? 1 : utf8_character(at, end);
        if (step && (unsigned char)*at >= ' ' && *at != '"' && *at != '\\') {
            at += step;
            continue;
        }
        text_append(out, run, (size_t)(at - run));
        at += write_escape(out, at, end);
        run = at;
    }
    text_append(out, run, (size_t)(end - run));
    text_add(out, "\"");
}

void json_write_string(struct text *out, const char *string)
{
    json_write_bytes(out, string, strlen(string));
}

void json_write_strings(struct text *out, const struct string_list *strings)
{
    text_add(out, "[");
    for (size_t i = 0; i < strings->count; i++) {
        text_add(out, i ? "," : "");
        json_write_string(out, strings->items[i]);
    }
    text_add(out, "]");
}

void json_write_unsigned(struct text *out, uint64_t value)
{
    char digits[NUMBER_SIZE];
    text_append(out, digits, number_format_unsigned(value, digits));
}

void json_write_float(struct text *out, double value)
{
    char *room = text_room(out, NUMBER_SIZE);
    if (room)
        out->length += number_format(value, room);
}

void json_write_floats(struct text *out, const float *values, size_t count)
{
    text_add(out, "[");
    for (size_t i = 0; i < count; i++) {
        text_add(out, i ? "," : "");
        json_write_float(out, values[i]);
    }
    text_add(out, "]");
}

static void write_numeric(struct text *out, const struct json_numeric *numeric)
{
    const char *end = numeric->text + numeric->length;
    for (const char *at = numeric->text; at < end;) {
        double value;
        const char *next = number_scan(at, end, &value);
        if (!next) {
            text_append(out, at, *at > ' ');
            next = at + 1;
        } else if (is_digit(next[-1])) {
            text_append(out, at, (size_t)(next - at));
        } else {
            text_add(out, "null");
        }
        at = next;
    }
}

static void write_reals(struct text *out, const cJSON *node)
{
    struct json_elements elements = json_elements(node);
    for (const cJSON *element; (element = json_next(&elements));) {
        text_add(out, elements.place == 1 ? "[" : ",");
        write_numeric(out, json_numeric(element));
    }
    text_add(out, "]");
}

static void write_children(struct text *out, const cJSON *node, bool keyed)
{
    text_add(out, keyed ? "{" : "[");
    for (const cJSON *child = node->child; child; child = child->next) {
        if (keyed) {
            json_write_string(out, child->string);
            text_add(out, ":");
        }
        json_write_node(out, child);
        text_add(out, child->next ? "," : "");
    }
    text_add(out, keyed ? "}" : "]");
}

void json_write_node(struct text *out, const cJSON *node)
{
    const struct json_numeric *numeric = json_numeric(node);
    if (numeric && !numeric->text)
        write_reals(out, node);
    else if (numeric && numeric->is_array && numeric->count == 0) /* It was passed over unread. */
        text_append(out, numeric->text, numeric->length);
    else if (numeric)
        write_numeric(out, numeric);
    else if (cJSON_IsString(node))
        json_write_string(out, node->valuestring);
    else if (cJSON_IsObject(node) || cJSON_IsArray(node))
        write_children(out, node, cJSON_IsObject(node));
    else
        text_add(out, cJSON_IsTrue(node) ? "true" : cJSON_IsFalse(node) ? "false" : "null");
}

void json_write_time_member(struct text *out, const char *name, int64_t time)
{
    char formatted[TIMESTAMP_SIZE];
    timestamp_format(time, formatted);
    if (time)
        text_printf(out, ",\"%s\":\"%s\"", name, formatted);
    else
        text_printf(out, ",\"%s\":null", name);
}
