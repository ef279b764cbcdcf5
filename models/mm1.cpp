// An M/M/1 queue, whose mean wait is load / (1 - load).
//
//     c++ -O2 $(mrip cflags) mm1.cpp -o mm1
//     mrip run -- ./mm1 0.9
#include <algorithm>
#include <cstdlib>

#include "mrip.h"

int main(int argc, char **argv) {
    const double load = argc > 1 ? std::atof(argv[1]) : 0.9;
    mrip_output *waits = mrip_open("wait");
    for (double wait = 0;;) {  // mrip ends it
        mrip_put(waits, wait);
        wait += mrip_exponential(1);
        wait = std::max(0.0, wait - mrip_exponential(1 / load));
    }
}
