// One header serves integers and fixed-point numbers.
#ifndef CPMOD_AP_FIXED_H
#define CPMOD_AP_FIXED_H
#pragma clang system_header
#include <ap_int.h>
#endif
