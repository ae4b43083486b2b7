// Pixels looked up in a palette, and blended with the background.
// fill: bytes bytes bytes
#include <stdint.h>

__attribute__((noinline))
void palette(uint32_t *restrict y, const uint8_t *restrict index, const uint32_t *restrict colours, long n) {
    for (long i = 0; i < n; i++) y[i] = (colours[index[i]] >> 1 & 0x7f7f7f7f) + (y[i] >> 1 & 0x7f7f7f7f);
}

long run(void *a, void *b, void *c, long n) {
    palette(a, b, c, n);
    return 0;
}
