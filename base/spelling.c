#include "base/spelling.h"

#include <ctype.h>
#include <string.h>

enum { LONGEST = 64 };

static int fold(char c)
{
    return c == '_' || c == '-' ? '.' : tolower((unsigned char)c);
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

void spelling_consider(struct spelling *spelling, const char *known)
{
    size_t costs[LONGEST + 1], length = strnlen(known, LONGEST);
    for (size_t j = 0; j <= length; j++)
        costs[j] = j;
    for (size_t i = 0; i < LONGEST && spelling->given[i]; i++) {
        size_t diagonal = costs[0]++;
        for (size_t j = 1; j <= length; j++) {
            size_t replace = diagonal + (fold(spelling->given[i]) != fold(known[j - 1]));
            diagonal = costs[j];
            costs[j] = smaller(replace, smaller(costs[j], costs[j - 1]) + 1);
        }
    }
    if (!spelling->nearest || costs[length] < spelling->distance) {
        spelling->nearest = known;
        spelling->distance = costs[length];
    }
}
