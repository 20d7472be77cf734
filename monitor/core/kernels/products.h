// Some rows times a matrix, for a kernel that goes on with the result while it is in the cache.

#include "kernels.h"

typedef struct {
    Int rows, inner, columns;
    const double *in;
    Int in_stride;  // from one row to the next, as is `out_stride`
    const double *matrix;
    double *out;
    Int out_stride;
    // So many numbers that the kernel needs next are fetched meanwhile, when the memory has nothing to do.
    const double *next;
    Int next_size;
} Product;

__attribute__((visibility("hidden"))) void multiply(Product product);
