/* Damages saved blocks, and aborts if a promise of tsarm_restore breaks. `fuzz_restore FIRST LAST`
 * runs those seeds, and prints how many blocks got each status. */
#include "sky.h"

enum { NUMBERS_AT = 12, CRC_BYTES = 4 };
enum { PHASE = ATTACKS, KINDS }; /* a tracker under each attack, and one of a phase */

static uint64_t seed;
static uint32_t below(size_t limit) { return random_word(&seed) % (uint32_t)limit; }

static void put(uint8_t *at, uint64_t bits, int bytes)
{
    for (int i = 0; i < bytes; ++i) at[i] = (uint8_t)(bits >> 8 * i);
}

static void mend_checksum(uint8_t *block, size_t size)
{
    uint32_t crc = UINT32_MAX;
    put(block + 8, size, 4);
    for (size_t bit = 0; bit < 8 * (size - CRC_BYTES); ++bit)
        crc = crc >> 1 ^ ((crc ^ (uint32_t)block[bit / 8] >> bit % 8) & 1U ? 0xEDB88320U : 0U);
    put(block + size - CRC_BYTES, ~crc, 4);
}

static void damage_a_number(uint8_t *block, size_t size)
{
    static const double odd[] = {NAN, INFINITY, 0.0,   1.0, 2.0,  3.0,   0.5,
                                 1e9, 4e9,      4.2e9, 8e9, 1e89, 1e308, 1e-308};
    const size_t numbers = (size - NUMBERS_AT - CRC_BYTES) / 8;
    uint8_t *at = block + NUMBERS_AT + 8 * below(numbers);
    double number = below(2) ? odd[below(sizeof odd / sizeof *odd)] : pow(10.0, below(50) - 25.0);
    uint64_t bits;
    if (below(3) == 0) number = -number;
    memcpy(&bits, &number, sizeof bits);
    switch (below(4)) {
    case 0: at[below(8)] ^= (uint8_t)(1U << below(8)); break;
    case 1: memmove(at, block + NUMBERS_AT + 8 * below(numbers), 8); break;
    default: put(at, bits, 8);
    }
}

/* Returns the size that is left. */
static size_t damage(uint8_t *block, size_t size, int mended)
{
    if (!mended && below(2)) return below(size);
    if (!mended) return block[below(size)] ^= (uint8_t)(1 + below(255)), size;
    if (below(20) == 0) size = NUMBERS_AT + CRC_BYTES + 8 + below(size - 23);
    if (below(50) == 0) block[4] = (uint8_t)below(8);
    for (uint32_t n = 1 + below(4); n > 0; --n) damage_a_number(block, size);
    mend_checksum(block, size);
    return size;
}

/* The epoch as a sample of a steered phase. */
static tsarm_status_t step_phase(tsarm_t *tracker, const tsarm_epoch_t *epoch,
                                 tsarm_result_t *result)
{
    tsarm_phase_t sample;
    memset(&sample, 0, sizeof sample);
    sample.time_ns = epoch->time_ns;
    sample.phase_s = epoch->residuals[0].bias_m / M_PER_NS * 1e-9;
    sample.steering = epoch->time_ns / NS_PER_S % 2 ? 1e-10 : 0.0;
    sample.steering_sigma = 0.05 * sample.steering;
    sample.missing = epoch->count == 0;
    sample.restarted = epoch->clock_event == TSARM_CLOCK_RESTART;
    return tsarm_step_phase(tracker, &sample, result);
}

static void go_on(tsarm_t *tracker, sky_t sky, int is_phase)
{
    static uint8_t again[TSARM_SAVE_BYTES];
    REQUIRE(tsarm_save(tracker, again, sizeof again) > 0);
    for (int i = 0; i < 25; ++i) {
        tsarm_epoch_t epoch = next_epoch(&sky);
        tsarm_result_t result;
        tsarm_status_t status;
        switch (below(60)) {
        case 0: REQUIRE(tsarm_accept(tracker) == TSARM_OK); break;
        case 1: epoch.elapsed_error_s = HUGE_VAL; break;
        case 2: epoch.elapsed_error_s = 0.0; break;
        case 3: epoch.clock_event = TSARM_CLOCK_RESTART; break;
        case 4: epoch.count = 0; break;
        case 5: epoch.time_ns = (below(2) ? 4000000000 : -4000000000) * NS_PER_S; break;
        default: break;
        }
        status = (is_phase ? step_phase : tsarm_step)(tracker, &epoch, &result);
        if (status < TSARM_OK) continue;
        REQUIRE(result.state >= 0 && result.state <= TSARM_STATE_HOLDOVER);
        REQUIRE(isfinite(result.bias_m) && isfinite(result.drift_mps));
        REQUIRE(result.bound_m >= 0.0 && result.worst_case_m >= 0.0);
    }
}

int main(int argc, char **argv)
{
    static tsarm_t saved[KINDS], tracker;
    static uint8_t block[TSARM_SAVE_BYTES];
    sky_t skies[KINDS];
    long counts[1 - TSARM_ERROR_FOREIGN] = {0};

    REQUIRE(argc == 3);
    for (int a = 0; a < ATTACKS; ++a) {
        skies[a] = sky_of((attack_t)a, 60, 1U);
        start(&saved[a]);
        run(&saved[a], &skies[a], 70);
    }
    skies[PHASE] = sky_of(STEP, 60, 1U);
    start(&saved[PHASE]);
    for (int i = 0; i < 70; ++i) {
        const tsarm_epoch_t epoch = next_epoch(&skies[PHASE]);
        tsarm_result_t result;
        REQUIRE(step_phase(&saved[PHASE], &epoch, &result) >= TSARM_OK);
    }
    for (long n = atol(argv[1]); n <= atol(argv[2]); ++n) {
        const int a = (int)(n % KINDS), mended = n % 5 != 0;
        const tsarm_t *before = &saved[(a + 1) % KINDS];
        size_t size = tsarm_save(&saved[a], block, sizeof block);
        uint8_t *exact; /* on the heap, so that the sanitizer sees a read past its end */
        tsarm_status_t status;

        REQUIRE(size > 0);
        seed = (uint64_t)n * UINT64_C(0x9E3779B97F4A7C15);
        size = damage(block, size, mended);
        exact = memcpy(malloc(size + !size), block, size);
        memcpy(&tracker, before, sizeof tracker);
        status = tsarm_restore(&tracker, exact, size);
        free(exact);
        REQUIRE(mended || status == TSARM_ERROR_DAMAGED);
        counts[-status] += 1;
        if (status == TSARM_OK)
            go_on(&tracker, skies[a], a == PHASE);
        else
            REQUIRE(memcmp(&tracker, before, sizeof tracker) == 0);
    }
    printf("%ld %ld %ld %ld\n", counts[TSARM_OK], counts[-TSARM_ERROR_DAMAGED],
           counts[-TSARM_ERROR_VERSION], counts[-TSARM_ERROR_FOREIGN]);
    return 0;
}
