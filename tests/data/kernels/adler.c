// The two sums of the Adler checksum, without their reduction.
// fill: bytes bytes bytes
#include <stdint.h>

__attribute__((noinline))
uint64_t adler(const uint8_t *restrict text, long n) {
    uint32_t low = 1, high = 0;
    for (long i = 0; i < n; i++) high += low += text[i];
    return (uint64_t)high << 32 | low;
}

long run(void *a, void *b, void *c, long n) {
    return adler(a, n);
}
