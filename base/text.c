#include "base/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/array.h"

bool text_grow(struct text *text, size_t more)
{
    return array_has_room((void *)&text->bytes, 1, text->length + more, &text->capacity,
                          &text->failed);
}

void text_printf(struct text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    size_t length = (size_t)vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    char *room = text_room(text, length + 1);
    if (!room)
        return;
    va_start(arguments, format);
    vsnprintf(room, length + 1, format, arguments);
    va_end(arguments);
    text->length += length;
}

void text_clear(struct text *text)
{
    if (text->capacity > ARRAY_KEPT_BYTES)
        text_free(text);
    text->length = 0;
    text->failed = false;
}

void text_free(struct text *text)
{
    account_refund(text->capacity);
    free(text->bytes);
    *text = (struct text){0};
}
