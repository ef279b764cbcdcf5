/* Makes a C or C++ program a model for mrip. Header only, C99 or C++11, any number of source
 * files, one thread.
 *
 *     for (;;) mrip_observe("wait", next_wait());      // draw with mrip_uniform()
 *
 *     cc -O2 $(mrip cflags) sim.c -o sim -lm && mrip run -- ./sim
 *
 * Under mrip, observations leave in binary blocks. On its own, the program prints them as text.
 */
#ifndef MRIP_H
#define MRIP_H

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#define MRIP_SHARED_ __declspec(selectany)
#else
#define MRIP_SHARED_ __attribute__((weak)) /* every source file gets the same state */
#endif

#define MRIP_MAX_OUTPUTS 1000
#define MRIP_BLOCK_ 8192

#ifdef __cplusplus
extern "C" {
#endif

typedef struct mrip_output {
    char name[256];
    uint32_t count, limit;
    uint64_t sent;
    double values[MRIP_BLOCK_];
} mrip_output;

MRIP_SHARED_ uint64_t mrip_state_[4] = {0, 0, 0, 0};
MRIP_SHARED_ mrip_output *mrip_outputs_[MRIP_MAX_OUTPUTS + 1] = {0};

static inline void mrip_fail_(const char *what, const char *name) {
    fprintf(stderr, "mrip.h: %s%s\n", what, name);
    exit(1);
}

static inline uint64_t mrip_number_(const char *variable) {
    const char *text = getenv(variable);
    return text ? strtoull(text, NULL, 10) : 0;
}

/* This replication's seed, below 2^31, and its number. Both are 0 outside mrip. */
static inline uint64_t mrip_seed(void) { return mrip_number_("MRIP_SEED"); }
static inline uint64_t mrip_replication(void) { return mrip_number_("MRIP_REPLICATION"); }

/* SplitMix64 spreads (seed, replication) over the state, so no two replications share a start. */
static inline void mrip_start_(void) {
    uint64_t x = mrip_replication() << 32 | mrip_seed();
    for (int i = 0; i < 4; i++) {
        uint64_t z = x += 0x9e3779b97f4a7c15u;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
        z = (z ^ z >> 27) * 0x94d049bb133111ebu;
        mrip_state_[i] = z ^ z >> 31;
    }
}

/* 64 random bits from the xoshiro256++ generator of Blackman and Vigna, of period 2^256 - 1. */
static inline uint64_t mrip_bits(void) {
    uint64_t *s = mrip_state_;
    if (!(s[0] | s[1] | s[2] | s[3])) mrip_start_();
    const uint64_t a = s[0], b = s[1], c = s[2] ^ a, d = s[3] ^ b, sum = a + s[3];
    s[0] = a ^ d;
    s[1] = b ^ c;
    s[2] = c ^ b << 17;
    s[3] = d << 45 | d >> 19;
    return (sum << 23 | sum >> 41) + a;
}

/* Uniform on (0, 1), never at either end. */
static inline double mrip_uniform(void) {
    return ((double)(int64_t)(mrip_bits() >> 12) + 0.5) / 4503599627370496.0;
}

static inline double mrip_exponential(double mean) { return -mean * log(mrip_uniform()); }

static inline void mrip_send_(mrip_output *output) {
    if (getenv("MRIP_SEED")) {
        const uint32_t sizes[2] = {(uint32_t)strlen(output->name), output->count};
        fwrite("\0MRIP\0\0\1", 1, 8, stdout);
        fwrite(sizes, sizeof sizes, 1, stdout);
        fwrite(output->name, 1, sizes[0], stdout);
        fwrite(output->values, sizeof(double), output->count, stdout);
    } else {
        for (uint32_t i = 0; i < output->count; i++)
            printf("%s %.17g\n", output->name, output->values[i]);
    }
    if (fflush(stdout)) _Exit(0); /* nobody is listening any more */
    output->sent += output->count;
    output->count = 0;
    /* Small blocks at first, so that a slow program is heard soon. */
    output->limit = output->sent / 16 < MRIP_BLOCK_ ? (uint32_t)(output->sent / 16) + 1 : MRIP_BLOCK_;
}

/* Sends what is buffered. This happens by itself when the program exits. */
static inline void mrip_flush(void) {
    for (mrip_output **each = mrip_outputs_; *each; each++)
        if ((*each)->count) mrip_send_(*each);
}

/* The output of this name. Keep it for mrip_put, to save looking it up in a hot loop. */
static inline mrip_output *mrip_open(const char *name) {
    mrip_output **place = mrip_outputs_;
    for (; *place; place++)
        if (!strcmp((*place)->name, name)) return *place;
    if (!*name || strlen(name) > 255) mrip_fail_("a name needs 1 to 255 bytes: ", name);
    if (place == mrip_outputs_ + MRIP_MAX_OUTPUTS) mrip_fail_("too many outputs, at ", name);
    if (place == mrip_outputs_) {
#ifdef _WIN32
        _setmode(_fileno(stdout), _O_BINARY);
#endif
        atexit(mrip_flush);
    }
    *place = (mrip_output *)calloc(1, sizeof **place);
    if (!*place) mrip_fail_("out of memory for ", name);
    strcpy((*place)->name, name);
    mrip_send_(*place); /* an empty block announces the output */
    return *place;
}

static inline void mrip_put(mrip_output *output, double x) {
    output->values[output->count++] = x;
    if (output->count >= output->limit) mrip_send_(output);
}

static inline void mrip_observe(const char *name, double x) { mrip_put(mrip_open(name), x); }

#ifdef __cplusplus
}
#endif

#endif
