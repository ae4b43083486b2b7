// Integers and fixed-point numbers of any width. Kernels count on the library headers that come with them.
#ifndef CPMOD_AP_INT_H
#define CPMOD_AP_INT_H
#pragma clang system_header
#include <cpmod_operators.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iostream>
#endif
