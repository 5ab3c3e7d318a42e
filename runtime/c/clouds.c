/* From one point x of hyperbolic space to many: the rows of a matrix, of which only as many columns count as x has.
   The offset of a point is the direction to it, times the sinh of the distance. On the hyperboloid it is the point
   plus a multiple of x. Where that would cancel, the row is `near`, and its offset is computed with care and kept. */


/* The last survey, which is used again only if the points are fixed. It has a number of each kind for each point. */
typedef struct cloud_memory {
    int is_half_space, is_fixed, is_known, has_times, has_sum, has_matrix;
    array x, points, weights, sum, matrix_weights, matrix;
    double *times, *multiples, *sinh, *ratios, *is_near; /* a ratio is that of the logarithm to the offset */
    slot places[7];
} cloud_memory;


static void row_dots(model *m, array a, array b, slot *s, array *result) {
    *result = vector(m, s, a.n[1]);
    for (long i = 0; i < a.n[1]; i++) result->at[i] = dot(a.at + i * a.n[2], b.at + i * a.n[2], a.n[2]);
}


static void start_cloud(model *m, int is_half_space, int is_fixed, cloud_memory **result) {
    if (!*result) *result = memset(reserve(m, sizeof **result), 0, sizeof **result);
    cloud_memory *c = *result;
    c->is_half_space = is_half_space, c->is_fixed = is_fixed, c->is_known = c->has_times = 0;
}


/* Rows. A block stays in the cache between its two uses, so the points are read from memory once. */
typedef enum { CLOUD_BLOCK = 64 } cloud_limits;


static inline panel cloud_block(const cloud_memory *c, long first) {
    const long count = lesser((cloud_limits)CLOUD_BLOCK, c->points.n[1] - first), stride = c->points.n[2];
    return (panel){c->points.at + first * stride, count, c->x.n[2], stride, 1};
}


/* The product of each row of a block with v, or with itself if v is NULL. The rows are short, so their last lanes
   overlap those before, and all the sums across lanes are taken together. */
static KERNEL void block_dots(double *dots, panel block, const double *v) {
    const long n = block.columns, last = n - LANES, repeated = in_lanes(n) - n;
    ALIGNED double parts[CLOUD_BLOCK * LANES], is_new[LANES];
    if (n < LANES) {
        for (long i = 0; i < block.rows; i++) {
            const double *row = block.at + i * block.down, *other = v ? v : row;
            double sum = 0.0;
            PLAIN_LOOP(long j = 0; j < n; j++) sum += row[j] * other[j];
            dots[i] = sum;
        }
        return;
    }
    for (int l = 0; l < LANES; l++) is_new[l] = l >= repeated;
    for (long i = 0; i < block.rows; i++) {
        const double *row = block.at + i * block.down, *other = v ? v : row;
        lanes sum = {0};
        for (long j = 0; j < last; j += LANES) sum += LANES_AT(row + j) * LANES_AT(other + j);
        LANES_AT(parts + i * LANES) = sum + LANES_AT(row + last) * (LANES_AT(is_new) * LANES_AT(other + last));
    }
    for (long i = 0; i < block.rows; i++) {
        double sum = 0.0;
        for (int l = 0; l < LANES; l++) sum += parts[i * LANES + l];
        dots[i] = sum;
    }
}


/* Adds a combination of the rows of a block. */
static KERNEL void add_block_rows(double *sum, panel block, const double *weights) {
    const long n = block.columns;
    for (long j = 0; n < LANES && j < n; j++) {
        double total = 0.0;
        PRAGMA(omp simd reduction(+ : total))
        for (long i = 0; i < block.rows; i++) total += weights[i] * block.at[i * block.down + j];
        sum[j] += total;
    }
    for (long done = 0; n >= LANES && done < n; done += LANES) {
        const long first = lesser(done, n - LANES);
        const double *column = block.at + first;
        lanes parts[4] = {0};
        long i = 0;
        for (; i + 4 <= block.rows; i += 4)
            for (int k = 0; k < 4; k++) parts[k] += weights[i + k] * LANES_AT(column + (i + k) * block.down);
        for (; i < block.rows; i++) parts[0] += weights[i] * LANES_AT(column + i * block.down);
        const lanes total = (parts[0] + parts[1]) + (parts[2] + parts[3]);
        if (first == done) LANES_AT(sum + first) += total;
        else PLAIN_LOOP(long j = done; j < n; j++) sum[j] += ((const double *)&total)[j - first];
    }
}


static inline double *near_offset(const cloud_memory *c, long row) {
    return c->places[4].at + row * c->x.n[2];
}


/* No nearly equal numbers are subtracted, whether the points are close together or far from the origin. */
static void hyperboloid_offset(double *offset, const double *x, const double *y, double ty, long n) {
    const double xx = dot(x, x, n), tx = sqrt(1.0 + xx), radius = sqrt(xx);
    for (long j = 0; j < n; j++) offset[j] = y[j] - x[j];
    const double on_x = dot(offset, x, n);
    if (xx < 4.0) {
        add_scaled(offset, on_x / (1.0 + tx) - (on_x + dot(offset, y, n)) / (tx + ty), x, n);
        return;
    }
    const double along = on_x / radius, height = dot(y, x, n) / radius, behind = tx * fabs(height) + radius * ty;
    const int is_beside = dot(offset, offset, n) < dot(y, y, n);
    if (!is_beside) copy(offset, y, n);
    for (long j = 0; j < n; j++) offset[j] -= (is_beside ? along : height) * (x[j] / radius);
    const double radial = height > 0 ? along * ((radius + height) / behind) - xx / behind * dot(offset, offset, n) : -behind;
    add_scaled(offset, radial / radius, x, n);
}


static void half_space_offset(double *offset, const double *x, const double *y, long n) {
    const double here = x[n - 1], there = y[n - 1], rise = (there - here) / here * (1.0 + here / there);
    for (long j = 0; j < n - 1; j++) offset[j] = (y[j] - x[j]) / there;
    offset[n - 1] = 0.5 * (dot(offset, offset, n - 1) * (there / here) + rise);
}


/* Whether the blocks have to be surveyed, each in its turn. */
static SHARED int starts_survey(model *m, cloud_memory *c, array x, array points) {
    if (c->is_known && equal(c->x, x)) return 0;
    const long count = points.n[1];
    c->has_times = c->is_known, c->is_known = c->is_fixed, c->has_sum = c->has_matrix = 0;
    c->x = kept(m, c->places, x), c->points = points;
    c->times = take(m, c->places + 1, 1, 5, count).at;
    c->multiples = c->times + count, c->sinh = c->multiples + count, c->ratios = c->sinh + count, c->is_near = c->ratios + count;
    return 1;
}


static SHARED void survey_block(model *m, cloud_memory *c, long first) {
    const double most_cancellation = 32.0; /* how many times larger than cosh(distance) - 1 its terms may be */
    const panel block = cloud_block(c, first);
    const long n = block.columns, count = block.rows;
    const double *x = c->x.at, tx = sqrt(1.0 + dot(x, x, n)), to_ball = 1.0 / (1.0 + tx);
    double *times = c->times + first, *multiples = c->multiples + first, *sinh = c->sinh + first;
    double *ratios = c->ratios + first, *is_near = c->is_near + first, near_count = 0.0;
    if (c->is_half_space) {
        for (long i = 0; i < count; i++) is_near[i] = near_count = 1.0;
    } else {
        if (!c->has_times) {
            block_dots(times, block, NULL);
            for (long i = 0; i < count; i++) times[i] = sqrt(1.0 + times[i]);
        }
        block_dots(multiples, block, x);
        PRAGMA(omp simd reduction(+ : near_count))
        for (long i = 0; i < count; i++) {
            const double inner = multiples[i], product = tx * times[i], excess = product - inner - 1.0;
            sinh[i] = sqrt(fabs(excess * (excess + 2.0)));
            ratios[i] = log(1.0 + fabs(excess) + sinh[i]) / sinh[i];
            multiples[i] = inner * to_ball - times[i];
            is_near[i] = most_cancellation * excess < product ? 1.0 : 0.0;
            near_count += is_near[i];
        }
    }
    if (near_count > 0) take(m, c->places + 4, 1, c->points.n[1], n);
    for (long i = 0; near_count > 0 && i < count; i++) {
        if (!is_near[i]) continue;
        double *offset = near_offset(c, first + i);
        if (c->is_half_space) half_space_offset(offset, x, panel_at(block, i, 0), n);
        else hyperboloid_offset(offset, x, panel_at(block, i, 0), times[i], n);
        sinh[i] = norm(offset, n), multiples[i] = 0.0;
        ratios[i] = sinh[i] == 0 ? 1.0 : asinh(sinh[i]) / sinh[i];
    }
}


static void survey_cloud(model *m, cloud_memory *c, array x, array points) {
    if (starts_survey(m, c, x, points))
        for (long first = 0; first < points.n[1]; first += CLOUD_BLOCK) survey_block(m, c, first);
}


/* Of v with each offset of a block. */
static SHARED void offset_dots(const cloud_memory *c, long first, const double *v, double *dots) {
    const panel block = cloud_block(c, first);
    const double on_x = dot(c->x.at, v, block.columns), near_count = dot(c->is_near + first, c->is_near + first, block.rows);
    if (near_count < (double)block.rows) {
        block_dots(dots, block, v);
        add_scaled(dots, on_x, c->multiples + first, block.rows);
    }
    for (long i = 0; near_count > 0 && i < block.rows; i++)
        if (c->is_near[first + i]) dots[i] = dot(near_offset(c, first + i), v, block.columns);
}


/* Adds a combination of the offsets of a block. It overwrites the weights. */
static SHARED void add_offsets(const cloud_memory *c, long first, double *weights, double *sum) {
    const panel block = cloud_block(c, first);
    const double near_count = dot(c->is_near + first, c->is_near + first, block.rows);
    for (long i = 0; near_count > 0 && i < block.rows; i++)
        if (c->is_near[first + i]) add_scaled(sum, weights[i], near_offset(c, first + i), block.columns), weights[i] = 0.0;
    if (near_count == (double)block.rows) return;
    add_block_rows(sum, block, weights);
    add_scaled(sum, dot(weights, c->multiples + first, block.rows), c->x.at, block.columns);
}


/* The squared distances. */
static void cloud_squares(model *m, cloud_memory *c, array x, array points, slot *s, array *result) {
    survey_cloud(m, c, x, points);
    *result = vector(m, s, points.n[1]);
    for (long i = 0; i < points.n[1]; i++) result->at[i] = (c->ratios[i] * c->sinh[i]) * (c->ratios[i] * c->sinh[i]);
}


static void cloud_log_sum(model *m, cloud_memory *c, array x, array points, array weights, slot *s, array *result) {
    const int is_new = starts_survey(m, c, x, points);
    if (!c->has_sum || memcmp(c->weights.at, weights.at, (size_t)points.n[1] * sizeof(double))) {
        c->weights = kept(m, c->places + 2, weights), c->sum = vector(m, c->places + 3, x.n[2]), c->has_sum = 1;
        memset(c->sum.at, 0, (size_t)x.n[2] * sizeof(double));
        for (long first = 0; first < points.n[1]; first += CLOUD_BLOCK) {
            double shares[CLOUD_BLOCK];
            if (is_new) survey_block(m, c, first);
            for (long i = 0, count = cloud_block(c, first).rows; i < count; i++) shares[i] = weights.at[first + i] * c->ratios[first + i];
            add_offsets(c, first, shares, c->sum.at);
        }
    }
    *result = kept(m, s, c->sum);
}


/* The Hessian of the weighted half squared distances of a block is the number that it gives, less the outer square of
   each offset times its entry of `along`. */
static SHARED double block_bending(const cloud_memory *c, long first, const double *weights, double *along) {
    const long count = cloud_block(c, first).rows;
    const double *sinh = c->sinh + first, *ratios = c->ratios + first;
    double bending = 0.0;
    PRAGMA(omp simd reduction(+ : bending))
    for (long i = 0; i < count; i++) {
        const double square = sinh[i] * sinh[i], across = ratios[i] * sqrt(1.0 + square);
        along[i] = weights[i] * ((across - 1.0) / (square + 1e-300));
        bending += weights[i] * across;
    }
    return bending;
}


/* The covariant derivative of `cloud_log_sum`, as x moves along v and the weights change. */
static void cloud_bend_sum(model *m, cloud_memory *c, array x, array points, array weights, array changes, array v, slot *s, array *result) {
    double bending = 0.0;
    survey_cloud(m, c, x, points);
    *result = vector(m, s, x.n[2]);
    memset(result->at, 0, (size_t)x.n[2] * sizeof(double));
    for (long first = 0; first < points.n[1]; first += CLOUD_BLOCK) {
        const long count = cloud_block(c, first).rows;
        double shares[CLOUD_BLOCK], along[CLOUD_BLOCK];
        bending += block_bending(c, first, weights.at + first, along);
        offset_dots(c, first, v.at, shares);
        for (long i = 0; i < count; i++) shares[i] = along[i] * shares[i] + changes.at[first + i] * c->ratios[first + i];
        add_offsets(c, first, shares, result->at);
    }
    add_scaled(result->at, -bending, v.at, x.n[2]);
}


/* The offsets of a block as the columns of a matrix, with zeros for the rows that the block lacks. */
static KERNEL void offsets_by_columns(const cloud_memory *c, long first, double *columns) {
    const panel block = cloud_block(c, first);
    if (block.rows < CLOUD_BLOCK) memset(columns, 0, (size_t)(block.columns * CLOUD_BLOCK) * sizeof(double));
    for (long i = 0; i < block.rows; i++) {
        const double *row = c->is_near[first + i] ? near_offset(c, first + i) : block.at + i * block.down;
        PLAIN_LOOP(long j = 0; j < block.columns; j++) columns[j * CLOUD_BLOCK + i] = row[j];
    }
    for (long j = 0; j < block.columns; j++) add_scaled(columns + j * CLOUD_BLOCK, c->x.at[j], c->multiples + first, block.rows);
}


/* The lanes run along the points, and are added up only at the end. */
static KERNEL void set_bend_matrix(model *m, const cloud_memory *c, const double *weights, double *matrix) {
    const long n = c->x.n[2];
    double *columns = take(m, &m->cloud_work, 1, n, CLOUD_BLOCK + n * LANES).at, *sums = columns + n * CLOUD_BLOCK, bending = 0.0;
    memset(sums, 0, (size_t)(n * n * LANES) * sizeof(double));
    for (long first = 0; first < c->points.n[1]; first += CLOUD_BLOCK) {
        ALIGNED double along[CLOUD_BLOCK] = {0};
        bending += block_bending(c, first, weights + first, along);
        offsets_by_columns(c, first, columns);
        for (long j = 0; j < n; j++) {
            lanes scaled[CLOUD_BLOCK / LANES];
            for (int i = 0; i < CLOUD_BLOCK; i += LANES) scaled[i / LANES] = LANES_AT(along + i) * LANES_AT(columns + j * CLOUD_BLOCK + i);
            for (long k = 0; k <= j; k++) {
                lanes sum = {0};
                for (int i = 0; i < CLOUD_BLOCK; i += LANES) sum += scaled[i / LANES] * LANES_AT(columns + k * CLOUD_BLOCK + i);
                LANES_AT(sums + (j * n + k) * LANES) += sum;
            }
        }
    }
    for (long i = 0; i < n * n; i++) matrix[i] = fold(sums + i * LANES, LANES, 1, '+') - (i % (n + 1) ? 0.0 : bending);
    mirror_lower(by_rows(matrix, n, n));
}


/* `cloud_bend_sum` as a matrix, for fixed weights. */
static void cloud_bend_matrix(model *m, cloud_memory *c, array x, array points, array weights, slot *s, array *result) {
    survey_cloud(m, c, x, points);
    if (!c->has_matrix || memcmp(c->matrix_weights.at, weights.at, (size_t)points.n[1] * sizeof(double))) {
        c->matrix_weights = kept(m, c->places + 5, weights), c->matrix = take(m, c->places + 6, 1, x.n[2], x.n[2]), c->has_matrix = 1;
        set_bend_matrix(m, c, weights.at, c->matrix.at);
    }
    *result = kept(m, s, c->matrix);
}


/* The inner product of each logarithm with v. */
static void cloud_slopes(model *m, cloud_memory *c, array x, array points, array v, slot *s, array *result) {
    survey_cloud(m, c, x, points);
    *result = vector(m, s, points.n[1]);
    for (long first = 0; first < points.n[1]; first += CLOUD_BLOCK) offset_dots(c, first, v.at, result->at + first);
    for (long i = 0; i < points.n[1]; i++) result->at[i] *= c->ratios[i];
}
