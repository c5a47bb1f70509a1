#include "base/array.h"

enum { FIRST_BYTES = 1024 };

bool array_grow(void *items, size_t item_size, size_t needed, size_t *capacity)
{
    size_t larger = *capacity ? *capacity : (FIRST_BYTES + item_size - 1) / item_size;
    while (needed >= larger)
        larger *= 2;
    void *memory;
    memcpy((void *)&memory, items, sizeof memory);
    memory = realloc(memory, larger * item_size);
    if (!memory)
        return false;
    memcpy(items, (const void *)&memory, sizeof memory);
    *capacity = larger;
    return true;
}
