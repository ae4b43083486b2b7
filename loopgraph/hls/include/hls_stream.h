// A FIFO with one port at each end.
#ifndef CPMOD_HLS_STREAM_H
#define CPMOD_HLS_STREAM_H
#pragma clang system_header
#include <cpmod_fifo.h>
#endif
