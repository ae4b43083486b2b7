// The sum of absolute differences of two rows of pixels.
// fill: bytes bytes bytes
#include <stdint.h>

__attribute__((noinline))
uint32_t absolute_differences(const uint8_t *restrict p, const uint8_t *restrict q, long n) {
    uint32_t sum = 0;
    for (long i = 0; i < n; i++) sum += p[i] > q[i] ? p[i] - q[i] : q[i] - p[i];
    return sum;
}

long run(void *a, void *b, void *c, long n) {
    return absolute_differences(a, b, n);
}
