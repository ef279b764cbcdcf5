// Akaroa2's distributions, drawn from the replication's own stream.
#ifndef MRIP_AK_DISTRIBUTIONS_H
#define MRIP_AK_DISTRIBUTIONS_H

#include "../akaroa.H"

static inline real Uniform(real a, real b) { return a + (b - a) * AkRandomReal(); }

// From a to b, both included.
static inline long UniformInt(long a, long b) {
    return a + (long)floor(((real)b - (real)a + 1) * AkRandomReal());
}

static inline real Exponential(real mean) { return mrip_exponential(mean); }

#endif
