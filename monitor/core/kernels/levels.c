// For charts/sensors/normals/levels.py.

#include "filling.h"

// Rows that follow one another often lack the same values, and then share the factors.
KERNEL fill_levels(Int rows, Int streams, Int k, const Int counts[streams], const bool missing[rows][k],
                   const double (*precision[streams])[k][k], double x[rows][k], double work[k][k]) {
    Int place[k], m = 0;
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int own = 0; own < counts[s]; own++, row++) {
            if (own == 0 || memcmp(missing[row], missing[row - 1], k))
                m = factorise(k, missing[row], *precision[s], place, work);
            fill(k, x[row], *precision[s], m, place, work);
        }
}
