/* Replays recordings through tsarm_step, compares every field of each result with the Python
 * tracker's, and reports the cost. */
#ifndef REPLAY_H
#define REPLAY_H

#include <stddef.h>
#include <stdint.h>

/* `recording` is a file from tsarm bench, aligned to 8 bytes. Prints a line for each run in it, and
 * returns 0 if every result agreed, 1 if not, and 2 if the recording is damaged. */
int replay(const void *recording, size_t size);

/* What each platform supplies. */
extern const char *platform_unit; /* of platform_cost, or "none" */
uint64_t platform_cost(void);     /* a counter that only goes up; read twice for each epoch */
size_t platform_stack_used(void); /* the high-water mark, in bytes */
void platform_print(const char *text);

#endif
