// A 64-bit mixing function on each word.
// fill: bytes bytes bytes
#include <stdint.h>

__attribute__((noinline))
void scramble(uint64_t *restrict y, const uint64_t *restrict x, long n) {
    for (long i = 0; i < n; i++) {
        uint64_t z = (x[i] ^ x[i] >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        y[i] = z ^ z >> 31;
    }
}

long run(void *a, void *b, void *c, long n) {
    scramble(a, b, n);
    return 0;
}
