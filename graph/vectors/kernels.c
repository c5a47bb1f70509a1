#include "graph/vectors/kernels.h"

#include <string.h>

const struct kernels *const kernels_built[] = {
#if defined(__x86_64__)
    &kernels_avx512,
    &kernels_avx2,
#elif defined(__aarch64__)
    &kernels_neon,
#endif
    &kernels_scalar,
    NULL,
};

const struct kernels *kernels_choose(const char *name, struct error *error)
{
    bool any = strcmp(name, "auto") == 0;
    for (const struct kernels *const *set = kernels_built; *set; set++)
        if ((any || strcmp(name, (*set)->name) == 0) && (*set)->supported())
            return *set;
    error_set(error, ERROR_USAGE, "this CPU cannot run the %s kernels", name);
    return NULL;
}
