/* Dense kernels. Each factorisation recurses on halves (Gustavson, Toledo), so nearly all its work is in products. */


/* The caller's BLAS or LAPACK routine of this name, or NULL. Cast it to its Fortran type, in which every argument is
   a pointer and integers are ints. The first request may load a library, so ask only when the work is large. */
static SHARED routine borrowed(model *m, const char *name) {
    const int most = (int)(sizeof m->loans / sizeof *m->loans);
    int i = 0;
    while (i < most - 1 && m->loans[i].name && strcmp(m->loans[i].name, name)) i++;
    if (m->loans[i].name && !strcmp(m->loans[i].name, name)) return m->loans[i].found;
    m->loans[i].name = name;
    m->loans[i].found = NULL;
    if (!m->settings->lend) return NULL;
    if (m->settings->poll) m->settings->poll(); /* it takes note of an interrupt, which would cut the request short */
    m->settings->lend(m->settings->context, name, &m->loans[i].found);
    return m->loans[i].found;
}


/* Part of a matrix. Entry (i, j) is at[i * down + j * across], and one of the two strides is 1. */
typedef struct { double *at; long rows, columns, down, across; } panel;


static inline panel by_rows(const double *at, long rows, long columns) {
    return (panel){(double *)at, rows, columns, columns, 1};
}


static inline panel flipped(panel a) {
    return (panel){a.at, a.columns, a.rows, a.across, a.down};
}


static inline double *panel_at(panel a, long row, long column) {
    return a.at + row * a.down + column * a.across;
}


static inline panel subpanel(panel a, long row, long column, long rows, long columns) {
    return (panel){panel_at(a, row, column), rows, columns, a.down, a.across};
}


static inline long lesser(long a, long b) {
    return a < b ? a : b;
}


/* Where to cut a length in two, so that the first part is whole tiles if it can be. */
static inline long halfway(long length) {
    return length > 16 ? (length + 16) / 32 * 16 : length / 2;
}


/* Whether its lines in memory are rows. */
static inline int has_rows(panel a) {
    return a.across == 1 && (a.down != 1 || a.rows == 1);
}


/* y += scale a x, without the lines for which `wanted`, if given, is 0. Four lines are read at a time. */
static KERNEL void add_lines(double *y, double scale, panel a, const double *x, const double *wanted) {
    const int is_by_rows = has_rows(a);
    if (!is_by_rows) a = flipped(a);
    for (long i = 0, lines[4], count; i < a.rows;) {
        PLAIN_LOOP(count = 0; i < a.rows && count < 4; i++) lines[count] = i, count += !wanted || wanted[i] != 0;
        if (!count) return;
        /* Missing lines repeat the first, and count for nothing. */
        const double *p = a.at + lines[0] * a.down, *q = count > 1 ? a.at + lines[1] * a.down : p;
        const double *r = count > 2 ? a.at + lines[2] * a.down : p, *s = count > 3 ? a.at + lines[3] * a.down : p;
        double w[4] = {0};
        long j = 0;
        if (is_by_rows) {
            lanes sums[4] = {0};
            for (; j + LANES <= a.columns; j += LANES) {
                const lanes v = LANES_AT(x + j);
                sums[0] += LANES_AT(p + j) * v, sums[1] += LANES_AT(q + j) * v;
                sums[2] += LANES_AT(r + j) * v, sums[3] += LANES_AT(s + j) * v;
            }
            for (int l = 0; j && l < 4 * LANES; l++) w[l / LANES] += ((const double *)sums)[l];
            PLAIN_LOOP(; j < a.columns; j++) w[0] += p[j] * x[j], w[1] += q[j] * x[j], w[2] += r[j] * x[j], w[3] += s[j] * x[j];
            PLAIN_LOOP(long k = 0; k < count; k++) y[lines[k]] += scale * w[k];
        } else {
            PLAIN_LOOP(long k = 0; k < count; k++) w[k] = scale * x[lines[k]];
            for (; j + LANES <= a.columns; j += LANES)
                LANES_AT(y + j) += w[0] * LANES_AT(p + j) + w[1] * LANES_AT(q + j) +
                                   w[2] * LANES_AT(r + j) + w[3] * LANES_AT(s + j);
            PLAIN_LOOP(; j < a.columns; j++) y[j] += w[0] * p[j] + w[1] * q[j] + w[2] * r[j] + w[3] * s[j];
        }
    }
}


/* y += scale a x. */
static inline void add_image(double *y, double scale, panel a, const double *x) {
    add_lines(y, scale, a, x, NULL);
}


/* Copies a panel of at most TILE_COLUMNS columns into rows of that length, which end in zeros. */
static KERNEL void pack_strip(lanes (*strip)[2], panel b) {
    for (long k = 0; k < b.rows; k++) {
        const double *from = b.at + k * b.down;
        if (b.across == 1 && b.columns == TILE_COLUMNS) {
            strip[k][0] = LANES_AT(from), strip[k][1] = LANES_AT(from + LANES);
            continue;
        }
        strip[k][0] = strip[k][1] = (lanes){0};
        PLAIN_LOOP(long j = 0; j < b.columns; j++) ((double *)strip[k])[j] = from[j * b.across];
    }
}


/* c += scale a strip, for one tile of c, whose sums stay in registers. */
static inline void add_tile(panel c, double scale, panel a, lanes (*strip)[2]) {
    lanes sums[TILE_ROWS][2];
    const double *rows[TILE_ROWS];
    for (int i = 0; i < TILE_ROWS; i++) rows[i] = a.at + lesser(i, a.rows - 1) * a.down, sums[i][0] = sums[i][1] = (lanes){0};
    for (long k = 0; k < a.columns; k++)
        for (int i = 0; i < TILE_ROWS; i++) {
            sums[i][0] += rows[i][k * a.across] * strip[k][0];
            sums[i][1] += rows[i][k * a.across] * strip[k][1];
        }
    lanes scaled[TILE_ROWS][2];
    for (int i = 0; i < TILE_ROWS; i++) scaled[i][0] = scale * sums[i][0], scaled[i][1] = scale * sums[i][1];
    PLAIN_LOOP(long i = 0; i < c.rows; i++) {
        double *to = c.at + i * c.down;
        if (c.columns == TILE_COLUMNS) LANES_AT(to) += scaled[i][0], LANES_AT(to + LANES) += scaled[i][1];
        else PLAIN_LOOP(long j = 0; j < c.columns; j++) to[j] += ((const double *)scaled[i])[j];
    }
}


typedef void (*dgemm_routine)(const char *, const char *, int *, int *, int *, double *, double *, int *, double *, int *,
                              double *, double *, int *);


/* False if there is no BLAS. It sees each matrix transposed, so the factors change places. */
static int borrowed_product(model *m, panel c, double scale, panel a, panel b) {
    const long steps[3] = {b.across == 1 ? b.down : b.across, a.across == 1 ? a.down : a.across, c.down};
    if (steps[0] > INT_MAX || steps[1] > INT_MAX || steps[2] > INT_MAX || c.rows > INT_MAX || a.columns > INT_MAX) return 0;
    int rows = (int)c.rows, columns = (int)c.columns, depth = (int)a.columns;
    int ldb = (int)steps[0], lda = (int)steps[1], ldc = (int)steps[2];
    double one = 1.0;
    dgemm_routine dgemm = (dgemm_routine)borrowed(m, "dgemm");
    const char *b_form = b.across == 1 ? "N" : "T", *a_form = a.across == 1 ? "N" : "T";
    if (dgemm) dgemm(b_form, a_form, &columns, &rows, &depth, &scale, b.at, &ldb, a.at, &lda, &one, c.at, &ldc);
    return dgemm != NULL;
}


/* c += scale a b. Any of them may be flipped. */
static KERNEL void add_product(model *m, panel c, double scale, panel a, panel b) {
    enum { DEPTH = 256, HEIGHT = 240 }; /* a strip of b fits the first cache, and a block of a the second */
    const double worth_borrowing = 2e8; /* below it the BLAS gains too little to pay for loading it */
    if (c.across != 1) {
        const panel first = flipped(b);
        c = flipped(c), b = flipped(a), a = first;
    }
    if (c.columns == 1 && c.down == 1 && b.down == 1) {
        add_image(c.at, scale, a, b.at);
        return;
    }
    if (c.rows == 1 && a.across == 1) {
        add_image(c.at, scale, flipped(b), a.at);
        return;
    }
    const int is_thick = c.rows > 1 && c.columns > 1 && a.columns > 1;
    const double multiplications = (double)c.rows * (double)c.columns * (double)a.columns;
    if (is_thick && multiplications >= worth_borrowing && borrowed_product(m, c, scale, a, b)) return;
    ALIGNED lanes strip[DEPTH][2];
    for (long k = 0; k < a.columns; k += DEPTH)
        for (long top = 0; top < c.rows; top += HEIGHT)
            for (long j = 0; j < c.columns; j += TILE_COLUMNS) {
                const long depth = lesser(DEPTH, a.columns - k), width = lesser(TILE_COLUMNS, c.columns - j);
                pack_strip(strip, subpanel(b, k, j, depth, width));
                for (long i = top; i < lesser(top + HEIGHT, c.rows); i += TILE_ROWS) {
                    const long height = lesser(TILE_ROWS, c.rows - i);
                    add_tile(subpanel(c, i, j, height, width), scale, subpanel(a, i, k, height, depth), strip);
                }
            }
}


/* The same for the lower triangle of a square c, in half the time. Entries above the diagonal may change too. */
static KERNEL void add_lower_product(model *m, panel c, double scale, panel a, panel b) {
    const long n = c.rows, h = halfway(n), depth = a.columns;
    if (n <= 32) {
        add_product(m, c, scale, a, b);
        return;
    }
    const panel bottom = subpanel(a, h, 0, n - h, depth), left = subpanel(b, 0, 0, depth, h);
    add_lower_product(m, subpanel(c, 0, 0, h, h), scale, subpanel(a, 0, 0, h, depth), left);
    add_product(m, subpanel(c, h, 0, n - h, h), scale, bottom, left);
    add_lower_product(m, subpanel(c, h, h, n - h, n - h), scale, bottom, subpanel(b, 0, h, depth, n - h));
}


/* Copies the lower triangle to the upper. */
static KERNEL void mirror_lower(panel c) {
    for (long left = 0; left < c.rows; left += 16)
        for (long i = left; i < c.rows; i++)
            PLAIN_LOOP(long j = left; j < lesser(i, left + 16); j++) *panel_at(c, j, i) = *panel_at(c, i, j);
}


/* c += scale a a', for a symmetric c. */
static void add_gram(model *m, panel c, double scale, panel a) {
    add_lower_product(m, c, scale, a, flipped(a));
    mirror_lower(c);
}


/* Substitution in a triangle of at most 16 rows, for a strip of b at a time. */
static KERNEL void substitute(panel t, int is_lower, int is_unit, panel b) {
    ALIGNED lanes strip[16][2];
    double inverses[16];
    PLAIN_LOOP(long i = 0; i < t.rows; i++) inverses[i] = is_unit ? 1.0 : 1.0 / *panel_at(t, i, i);
    for (long j = 0; j < b.columns; j += TILE_COLUMNS) {
        const panel part = subpanel(b, 0, j, b.rows, lesser(TILE_COLUMNS, b.columns - j));
        pack_strip(strip, part);
        for (long done = 0; done < t.rows; done++) {
            const long i = is_lower ? done : t.rows - 1 - done, step = is_lower ? 1 : -1;
            lanes first = strip[i][0], second = strip[i][1];
            for (long k = i - step * done; k != i; k += step)
                first -= *panel_at(t, i, k) * strip[k][0], second -= *panel_at(t, i, k) * strip[k][1];
            strip[i][0] = first * inverses[i], strip[i][1] = second * inverses[i];
            double *to = panel_at(part, i, 0);
            if (b.across == 1 && part.columns == TILE_COLUMNS) LANES_AT(to) = strip[i][0], LANES_AT(to + LANES) = strip[i][1];
            else PLAIN_LOOP(long l = 0; l < part.columns; l++) to[l * b.across] = ((const double *)strip[i])[l];
        }
    }
}


/* x becomes inverse(t) x, for the lower or the upper triangle of t. A unit triangle has ones for its diagonal. */
static KERNEL void solve_triangle_for(panel t, int is_lower, int is_unit, double *x) {
    const long n = t.rows, width = n <= 16 ? 16 : 8;
    for (long done = 0; done < n; done += width) {
        const long count = lesser(width, n - done), first = is_lower ? done : n - done - count, end = first + count;
        const long solved = is_lower ? 0 : end, unsolved = is_lower ? end : 0, step = is_lower ? 1 : -1;
        if (t.across == 1 && done) add_image(x + first, -1.0, subpanel(t, first, solved, count, done), x + solved);
        for (long start = is_lower ? first : end - 1, i = start; i >= first && i < end; i += step) {
            double rest = x[i];
            PLAIN_LOOP(long k = start; k != i; k += step) rest -= *panel_at(t, i, k) * x[k];
            x[i] = is_unit ? rest : rest / *panel_at(t, i, i);
        }
        if (t.across != 1) add_image(x + unsolved, -1.0, subpanel(t, unsolved, first, n - done - count, count), x + first);
    }
}


/* The same for each column of b. To divide from the right, flip both. */
static KERNEL void solve_triangle(model *m, panel t, int is_lower, int is_unit, panel b) {
    const long n = t.rows, h = halfway(n);
    if (b.columns == 1 && b.down == 1) solve_triangle_for(t, is_lower, is_unit, b.at);
    else if (n <= 16) substitute(t, is_lower, is_unit, b);
    else {
        const long first = is_lower ? 0 : h, second = is_lower ? h : 0, count = is_lower ? h : n - h;
        const panel solved = subpanel(b, first, 0, count, b.columns), rest = subpanel(b, second, 0, n - count, b.columns);
        solve_triangle(m, subpanel(t, first, first, count, count), is_lower, is_unit, solved);
        add_product(m, rest, -1.0, subpanel(t, second, first, n - count, count), solved);
        solve_triangle(m, subpanel(t, second, second, n - count, n - count), is_lower, is_unit, rest);
    }
}


/* The lower triangle becomes L, where a = L L'; what is above it is not read, and may change. False if a is not
   positive definite. It is quickest on a flipped panel. */
static KERNEL int factor_cholesky(model *m, panel a) {
    const long n = a.rows, h = halfway(n);
    if (n > 16) {
        const panel corner = subpanel(a, 0, 0, h, h), below = subpanel(a, h, 0, n - h, h), rest = subpanel(a, h, h, n - h, n - h);
        if (!factor_cholesky(m, corner)) return 0;
        solve_triangle(m, corner, 1, 0, flipped(below));
        add_lower_product(m, rest, -1.0, below, flipped(below));
        return factor_cholesky(m, rest);
    }
    for (long j = 0; j < n; j++)
        for (long i = j; i < n; i++) {
            double rest = *panel_at(a, i, j);
            PLAIN_LOOP(long k = 0; k < j; k++) rest -= *panel_at(a, i, k) * *panel_at(a, j, k);
            if (i == j && !(rest > 0)) return 0;
            *panel_at(a, i, j) = i == j ? sqrt(rest) : rest / *panel_at(a, j, j);
        }
    return 1;
}


static KERNEL void exchange(double *a, double *b, long n) {
    long j = 0;
    for (; j + LANES <= n; j += LANES) {
        const lanes held = LANES_AT(a + j);
        LANES_AT(a + j) = LANES_AT(b + j), LANES_AT(b + j) = held;
    }
    PLAIN_LOOP(; j < n; j++) {
        const double held = a[j];
        a[j] = b[j], b[j] = held;
    }
}


/* Eliminates `count` columns from `first` on, and changes later columns only by exchanging rows. */
static KERNEL int factor_columns(model *m, panel a, long first, long count, long *pivots, double least) {
    const long h = halfway(count), middle = first + h, end = first + count;
    if (count > 8 && a.rows > 24) {
        const panel right = subpanel(a, first, middle, h, count - h), below = subpanel(a, middle, first, a.rows - middle, h);
        if (!factor_columns(m, a, first, h, pivots, least)) return 0;
        solve_triangle(m, subpanel(a, first, first, h, h), 1, 1, right);
        add_product(m, subpanel(a, middle, middle, a.rows - middle, count - h), -1.0, below, right);
        return factor_columns(m, a, middle, count - h, pivots, least);
    }
    for (long k = first; k < end; k++) {
        double *top = a.at + k * a.down, largest = fabs(top[k]);
        pivots[k] = k;
        PLAIN_LOOP(long i = k + 1; i < a.rows; i++)
            if (fabs(a.at[i * a.down + k]) > largest) largest = fabs(a.at[i * a.down + k]), pivots[k] = i;
        if (pivots[k] != k) exchange(top, a.at + pivots[k] * a.down, a.columns);
        if (largest < least) top[k] = least;
        if (!(fabs(top[k]) > 0)) return 0;
        for (double *row = top + a.down, *stop = a.at + a.rows * a.down; row < stop; row += a.down) {
            const double ratio = row[k] /= top[k];
            PLAIN_LOOP(long j = k + 1; j < end; j++) row[j] -= ratio * top[j];
        }
    }
    return 1;
}


/* Gaussian elimination, in place, of a square panel that is not flipped. Step k exchanges rows k and pivots[k].
   A pivot below `least` is raised to it. False at one that is still 0, or is NaN. */
static inline int factor_lu(model *m, panel a, long *pivots, double least) {
    return factor_columns(m, a, 0, a.rows, pivots, least);
}


/* b, which is not flipped, becomes the solution. */
static KERNEL void solve_lu(model *m, panel factors, const long *pivots, panel b) {
    for (long k = 0; k < b.rows; k++)
        if (pivots[k] != k) exchange(panel_at(b, k, 0), panel_at(b, pivots[k], 0), b.columns);
    solve_triangle(m, factors, 1, 1, b);
    solve_triangle(m, factors, 0, 0, b);
}


/* A vector on the left is a row, and so is the result. */
static SHARED array matrix_product(model *m, slot *s, array a, array b) {
    array product = take(m, s, 1, a.n[1], b.n[2]);
    memset(product.at, 0, (size_t)count_of(product) * sizeof(double));
    if (count_of(a) * b.n[2] > 128) /* a smaller one would fill little of a tile */
        add_product(m, by_rows(product.at, a.n[1], b.n[2]), 1.0, by_rows(a.at, a.n[1], a.n[2]), by_rows(b.at, a.n[2], b.n[2]));
    else
        for (long i = 0; i < a.n[1]; i++)
            for (long k = 0; k < a.n[2]; k++) add_scaled(product.at + i * b.n[2], a.at[i * a.n[2] + k], b.at + k * b.n[2], b.n[2]);
    return product;
}


static array matrix_times_vector(model *m, slot *s, array a, array v) {
    array product = vector(m, s, a.n[1]);
    if (count_of(a) <= 128) { /* where the lengths are known, the compiler writes these loops out */
        for (long i = 0; i < a.n[1]; i++) product.at[i] = dot(a.at + i * a.n[2], v.at, a.n[2]);
        return product;
    }
    memset(product.at, 0, (size_t)a.n[1] * sizeof(double));
    add_image(product.at, 1.0, by_rows(a.at, a.n[1], a.n[2]), v.at);
    return product;
}
