/* A tracker as a block of bytes. Every field has its lowest byte first.
 *
 *     4 bytes    "TSRM"
 *     4          the snapshot's version
 *     4          the size of the whole block in bytes
 *     8 each     five settings, and then the snapshot's numbers
 *     4          the CRC-32 of all before it
 *
 * Later versions keep the first three fields and the last, so that a later block can be told from a
 * damaged one. */
#include "tsarm_snapshot.h"

#define MAGIC 0x4D525354U
#define FIRST_VERSION 4U           /* that was stored in a block */
#define CRC_POLYNOMIAL 0xEDB88320U /* that of Ethernet and zlib, reversed */

enum { VERSION_AT = 4, SIZE_AT = 8, NUMBERS_AT = 12, CRC_BYTES = 4 };
#define FRAME_BYTES ((size_t)NUMBERS_AT + CRC_BYTES)

static uint32_t get_word(const uint8_t *at)
{
    return at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
}

static void put_word(uint8_t *at, uint32_t word)
{
    for (unsigned i = 0U; i < 4U; ++i) at[i] = (uint8_t)(word >> 8U * i);
}

static uint32_t crc_of(const uint8_t *bytes, size_t size)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0U; i < size; ++i) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; ++bit) crc = crc & 1U ? crc >> 1 ^ CRC_POLYNOMIAL : crc >> 1;
    }
    return ~crc;
}

static int has_state(const tsarm_t *tracker)
{
    return tracker->magic == READY && tracker->config.profile == TSARM_PROFILE_ROBUST;
}

/* Walks the settings that the state was made under. The others, such as the waits, may change. */
static int has_same_settings(cursor_t *c, const tsarm_config_t *config)
{
    const double settings[] = {config->window, config->h0, config->h_minus2,
                               config->max_drift_rate_mps2, config->receiver_steps};
    int same = 1;
    for (size_t i = 0U; i < LENGTH(settings); ++i) {
        /* A compiler may round a constant's last digit its own way. */
        const double saved = tsarm_snapshot_number(c, settings[i], 0.0, LARGEST_NUMBER);
        same &= tsarm_distance(saved, settings[i]) <= 1e-12 * saved;
    }
    return same;
}

/* Walks all the numbers from their start. */
static tsarm_status_t walk(cursor_t *c, walk_t how, tsarm_t *tracker)
{
    c->walk = how;
    c->at = 0U;
    if (!has_same_settings(c, &tracker->config) && c->sound) return TSARM_ERROR_FOREIGN;
    tsarm_snapshot_after_the_slots(c, tracker, tsarm_snapshot_up_to_the_slots(c, tracker));
    return c->sound ? TSARM_OK : TSARM_ERROR_DAMAGED;
}

size_t tsarm_save(const tsarm_t *tracker, void *buffer, size_t size)
{
    /* The one walk also loads, so it takes a tracker that may be written. Saving writes none. */
    tsarm_t *const walked = (tsarm_t *)(uintptr_t)tracker;
    uint8_t *const block = (uint8_t *)buffer;
    cursor_t c = {COUNTING, NULL, NULL, 0U, 0U, SNAPSHOT_VERSION, 1};
    size_t used;

    if (tracker == NULL || buffer == NULL || !has_state(tracker) || size < FRAME_BYTES) return 0U;
    c.to = &block[NUMBERS_AT];
    c.size = (size - FRAME_BYTES) / NUMBER_BYTES;
    if (walk(&c, COUNTING, walked) != TSARM_OK) return 0U;
    used = FRAME_BYTES + c.at * NUMBER_BYTES;
    put_word(block, MAGIC);
    put_word(&block[VERSION_AT], SNAPSHOT_VERSION);
    put_word(&block[SIZE_AT], (uint32_t)used);
    (void)walk(&c, SAVING, walked);
    put_word(&block[used - CRC_BYTES], crc_of(block, used - CRC_BYTES));
    return used;
}

/* Checks all of a block but its numbers, and points the cursor at those. */
static tsarm_status_t open_block(const uint8_t *block, size_t size, cursor_t *c)
{
    uint32_t used, version;
    if (size < FRAME_BYTES || get_word(block) != MAGIC) return TSARM_ERROR_DAMAGED;
    used = get_word(&block[SIZE_AT]);
    version = get_word(&block[VERSION_AT]);
    if (used < FRAME_BYTES || used > size ||
        get_word(&block[used - CRC_BYTES]) != crc_of(block, used - CRC_BYTES))
        return TSARM_ERROR_DAMAGED;
    if (version > SNAPSHOT_VERSION) return TSARM_ERROR_VERSION;
    if (version < FIRST_VERSION || (used - FRAME_BYTES) % NUMBER_BYTES != 0U)
        return TSARM_ERROR_DAMAGED;
    c->from = &block[NUMBERS_AT];
    c->size = (used - FRAME_BYTES) / NUMBER_BYTES;
    c->version = (int)version;
    return TSARM_OK;
}

tsarm_status_t tsarm_restore(tsarm_t *tracker, const void *buffer, size_t size)
{
    cursor_t c = {CHECKING, NULL, NULL, 0U, 0U, 0, 1};
    tsarm_status_t status;

    if (tracker == NULL || buffer == NULL) return TSARM_ERROR_NULL;
    if (!has_state(tracker)) return TSARM_ERROR_CONFIG;
    status = open_block((const uint8_t *)buffer, size, &c);
    if (status == TSARM_OK) status = walk(&c, CHECKING, tracker);
    if (status == TSARM_OK && c.at != c.size) status = TSARM_ERROR_DAMAGED;
    if (status == TSARM_OK) status = tsarm_init(tracker, &tracker->config);
    if (status != TSARM_OK) return status;
    (void)walk(&c, LOADING, tracker);
    tsarm_snapshot_loaded(tracker);
    if (tracker->robust.timeline.has_count && tsarm_robust_jump_ns(tracker) &&
        tracker->robust.timeline.by_count)
        tracker->robust.timeline.has_count = RESTORED_IN_A_JUMP;
    return TSARM_OK;
}
