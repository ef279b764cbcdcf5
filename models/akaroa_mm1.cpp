// An M/M/1 queue in the style of Akaroa2. Parameter 1 is the wait, and 2 the time in the system.
//
//     c++ -O2 $(mrip cflags) akaroa_mm1.cpp -o akaroa_mm1
//     mrip akrun -n 4 ./akaroa_mm1 0.5
#include <stdlib.h>

#include "akaroa.H"
#include "akaroa/distributions.H"

int main(int argc, char **argv) {
    const real load = argc > 1 ? atof(argv[1]) : 0.5;
    AkDeclareParameters(2);
    for (real wait = 0; !AkSimulationOver();) {
        const real total = wait + Exponential(1);
        AkObservation(1, wait);
        AkObservation(2, total);
        wait = total - Exponential(1 / load);
        if (wait < 0) wait = 0;
    }
}
