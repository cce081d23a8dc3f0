/* On Linux: replay RECORDING [--time]. Times mean something only on the real processor. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "../replay.h"

#define STACK_BYTES (1U << 20)
#define PAINT 0xC5

const char *platform_unit = "none";
static int timed;
static unsigned char *stack;
static uintptr_t stack_top;
static char printed[1 << 16]; /* kept until the end, so that stdio stays off the measured stack */

typedef struct {
    void *recording;
    size_t size;
    int status;
} job_t;

uint64_t platform_cost(void)
{
    struct timespec now = {0, 0};
    if (timed) clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000U + (uint64_t)now.tv_nsec;
}

size_t platform_stack_used(void)
{
    const volatile unsigned char *byte = stack;
    while (*byte == PAINT) ++byte;
    return stack_top - (uintptr_t)byte;
}

void platform_print(const char *text)
{
    strncat(printed, text, sizeof printed - strlen(printed) - 1);
}

static void *work(void *argument)
{
    job_t *job = argument;
    stack_top = (uintptr_t)__builtin_frame_address(0);
    job->status = replay(job->recording, job->size);
    return NULL;
}

static int load(const char *path, job_t *job)
{
    FILE *file = fopen(path, "rb");
    const long size = file && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    int loaded = 0;
    if (size >= 0 && (job->recording = malloc((size_t)size + 1)) != NULL) {
        rewind(file);
        job->size = fread(job->recording, 1, (size_t)size, file);
        loaded = !ferror(file);
    }
    if (file) fclose(file);
    return loaded;
}

int main(int argc, char **argv)
{
    job_t job = {NULL, 0, 2};
    pthread_attr_t attributes;
    pthread_t thread;
    void *memory;

    timed = argc == 3 && strcmp(argv[2], "--time") == 0;
    if (argc != 2 + timed) return fputs("usage: replay RECORDING [--time]\n", stderr), 2;
    if (!load(argv[1], &job)) return perror(argv[1]), 2;
    if (timed) platform_unit = "ns";

    /* A thread, because only its stack can be painted beforehand. */
    if (posix_memalign(&memory, 65536, STACK_BYTES) != 0) return fputs("no memory\n", stderr), 2;
    stack = memset(memory, PAINT, STACK_BYTES);
    if (pthread_attr_init(&attributes) || pthread_attr_setstack(&attributes, stack, STACK_BYTES) ||
        pthread_create(&thread, &attributes, work, &job) || pthread_join(thread, NULL))
        return fputs("cannot start a thread\n", stderr), 2;
    fputs(printed, stdout);
    return job.status;
}
