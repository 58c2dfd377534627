/* Compiled once per instruction set; vec.h names the table. */
#include "backpropagation.h"
#include "basis.h"
#include "curvature.h"
#include "encoding.h"
#include "greedy.h"
#include "hermite.h"
#include "product.h"
#include "smo.h"
#include "steps.h"
#include "warps.h"

const ks_simd KS_TABLE = {
    .name = KS_NAME,
    .radial_sum = radial_sum,
    .radial_sum_jacobian = radial_sum_jacobian,
    .hermite_sum = hermite_sum,
    .radial_sums = radial_sums,
    .hermite_sums = hermite_sums,
    .radial_row = radial_row,
    .distances = distances,
    .distances_from_products = distances_from_products,
    .profile = profile_in_place,
    .product = product,
    .add_dots = add_dots,
    .layers_at_point = layers_at_point,
    .layers_at_points = layers_at_points,
    .layer_factors = layer_factors,
    .layer_gradient = layer_gradient,
    .warp_inputs = warp_inputs,
    .unwarp_outputs = unwarp_outputs,
    .encode_inputs = encode_inputs,
    .decode_slopes = decode_slopes,
    .clip_outputs = clip_outputs,
    .has_known_codes = has_known_codes,
    .apply_basis = apply_basis,
    .hessian_at = hessian_at,
    .run_system = run_system,
    .greedy_update = greedy_update,
    .greedy_score = greedy_score,
    .smo_update = smo_update,
    .smo_steepest = smo_steepest,
    .smo_best_gain = smo_best_gain,
};
