/* Python allocates a tsarm_signs_t without knowing its fields. */
#include <stddef.h>

#include "tsarm_signs.h"

size_t tsarm_host_signs_size(void);
size_t tsarm_host_signs_size(void) { return sizeof(tsarm_signs_t); }
