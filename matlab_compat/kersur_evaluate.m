function [S, J] = kersur_evaluate(model, X)
%KERSUR_EVALUATE  Evaluate a model that kersur.save wrote. It needs no toolbox.
%   S = KERSUR_EVALUATE(MODEL, X) takes m points as the rows of X and gives m-by-q values.
%   [S, J] = KERSUR_EVALUATE(MODEL, X) also gives J(i, c, j) = dS(i, c) / dX(i, j).
%   Outputs with several axes come in one row, with the last of model.output_shape varying fastest.
%   A category stands as its code in model.level_codes: see model.level_names.
%
%   Example:
%     saved = load('surrogate.mat');
%     S = kersur_evaluate(saved.model, [0.1 0.2 0.3]);
%
%   See also KERSUR_JACOBIAN, KERSUR_STD, KERSUR_INTERVAL.

X = kersur_points(model, X);
d = size(X, 2);

% Page 1 holds the values, and page 1 + j their derivatives in input j.
pages = 1 + d * (nargout > 1);
if strcmp(model.type, 'surrogate')
  result = surrogate_values(model, X, pages);
elseif strcmp(model.type, 'partition')
  result = blend(model, X, pages);
else
  result = part_values(model, X, pages);
end
result(~all(isfinite(X), 2), :, :) = NaN;
S = result(:, :, 1);
J = result(:, :, 2:end);
end

function result = surrogate_values(model, X, pages)
[U, inputs, stretch] = kersur_warped_inputs(model, X);
inner = mode_values(model, U, 1 + size(U, 2) * (pages > 1));
result = zeros(size(X, 1), size(inner, 2), pages);
result(:, :, 1) = inner(:, :, 1);
for k = 1:size(inner, 3) - 1
  page = 1 + inputs(k);
  result(:, :, page) = result(:, :, page) + inner(:, :, 1 + k) .* stretch(:, k);
end
[result(:, :, 1), slopes] = kersur_unwarped_outputs(model, result(:, :, 1));
result(:, :, 2:end) = result(:, :, 2:end) .* slopes;
result(any(isnan(U), 2), :, :) = NaN;
end

function result = mode_values(model, X, pages)
parts = cellfun(@(part) part_values(part, X, pages), model.expansions, 'UniformOutput', false);
modes = cat(2, parts{:});
modes(:, model.targets, :) = modes;
result = modes;
if ~isempty(model.basis)
  result = zeros(size(X, 1), size(model.basis, 2), pages);
  for page = 1:pages
    result(:, :, page) = [modes(:, :, page), repmat(page == 1, size(X, 1), 1)] * model.basis;
  end
end
end

function result = part_values(model, X, pages)
if strcmp(model.type, 'layered')
  result = layer_values(model, X, pages);
else
  result = patch_values(model, 1, 1:size(model.centers, 1), X, pages);
end
end

function result = layer_values(model, X, pages)
[m, d] = size(X);
features = zeros(m, 1 + d, pages);
features(:, :, 1) = [ones(m, 1), (X - model.input_shift) .* model.input_gamma];
for j = 1:pages - 1
  features(:, 1 + j, 1 + j) = model.input_gamma(j);
end
for level = 1:numel(model.layers)
  t = times_matrix(features, model.layers{level}.rows.');
  count = size(t, 2) / model.layers{level}.rank;
  squares = reshape(kersur_product(t, t), m, model.layers{level}.rank, count, pages);
  values = reshape(sum(squares, 2), m, count, pages);
  if strcmp(model.kernel.name, 'gauss')
    phi = exp(-values(:, :, 1));
    slope = -phi;
  else
    phi = (1 + values(:, :, 1)) .^ model.kernel.beta;
    slope = model.kernel.beta * phi ./ (1 + values(:, :, 1));
  end
  features = cat(2, features, cat(3, phi, slope .* values(:, :, 2:end)));
end
result = times_matrix(features, model.coef);
end

function result = times_matrix(pages, matrix)
result = zeros(size(pages, 1), size(matrix, 2), size(pages, 3));
for page = 1:size(pages, 3)
  result(:, :, page) = pages(:, :, page) * matrix;
end
end

function result = patch_values(model, patch, rows, X, pages)
terms = size(model.tail_powers, 1);
coef = [model.coef(rows, :); model.tail_coef((patch - 1) * terms + (1:terms), :)];
m = size(X, 1);
result = zeros(m, size(coef, 2), pages);
step = max(1, floor(2^20 / (pages * (numel(rows) + 1))));
for first = 1:step:m
  block = first:min(m, first + step - 1);
  basis = cat(2, kersur_kernel(model.kernel, X(block, :), model.centers(rows, :), pages), ...
              monomials(model, patch, X(block, :), pages));
  for page = 1:pages
    result(block, :, page) = basis(:, :, page) * coef;
  end
  if isfield(model, 'gradient_coef')
    result(block, :, :) = result(block, :, :) + gradient_terms(model, X(block, :), pages);
  end
end
end

function result = gradient_terms(model, X, pages)
[m, d] = size(X);
slope = model.slope_factor * kersur_kernel(model.slope_kernel, X, model.centers, pages);
result = zeros(m, size(model.coef, 2), pages);
for c = 1:size(model.coef, 2)
  b = -(model.gradient_coef(:, (c - 1) * d + (1:d)) * model.metric.') * model.metric;
  along = zeros(m, size(b, 1), pages);
  for j = 1:d
    along(:, :, 1) = along(:, :, 1) + (X(:, j) - model.centers(:, j).') .* b(:, j).';
    if pages > 1
      along(:, :, 1 + j) = repmat(b(:, j).', m, 1);
    end
  end
  result(:, c, :) = sum(kersur_product(slope, along), 2);
end
end

function P = monomials(model, patch, X, pages)
P = zeros(size(X, 1), size(model.tail_powers, 1), pages);
P(:, :, 1) = 1;
for j = 1:size(X, 2)
  scale = model.tail_scale(patch, j);
  u = (X(:, j) - model.tail_shift(patch, j)) / scale;
  p = model.tail_powers(:, j).';
  if strcmp(model.type, 'flat')
    [value, slope] = weighted_chebyshev(u, max(p), scale * model.kernel.gamma(min(j, end)));
    P = kersur_times_factor(P, value(:, p + 1), slope(:, p + 1) / scale, j);
  else
    P = kersur_times_factor(P, u .^ p, p .* u .^ max(p - 1, 0) / scale, j);
  end
end
end

function [T, slope] = weighted_chebyshev(u, degree, epsilon)
weight = exp(-(epsilon * u) .^ 2);
T = [weight, weight .* u];
slope = [0 * u, weight];
for n = 3:degree + 1
  T(:, n) = 2 * u .* T(:, n - 1) - T(:, n - 2);
  slope(:, n) = 2 * (T(:, n - 1) + u .* slope(:, n - 1)) - slope(:, n - 2);
end
slope = slope - 2 * epsilon^2 * u .* T;
end

function result = blend(model, X, pages)
result = zeros(size(X, 1), size(model.coef, 2), pages);
total = zeros(size(X, 1), 1, pages);
ends = cumsum(model.patch_sizes);
for patch = patches_near(model, X)
  low = model.patch_low(patch, :);
  high = model.patch_high(patch, :);
  inside = find(all(X > low & X < high, 2));
  if isempty(inside)
    continue
  end
  weight = zeros(numel(inside), 1, pages);
  weight(:, :, 1) = 1;
  for j = 1:size(X, 2)
    ramps = model.patch_ramp(patch, j) * [1, -1];
    faces = [low(j), high(j)];
    for side = 1:2
      t = min((X(inside, j) - faces(side)) / ramps(side), 1);
      weight = kersur_times_factor(weight, t .^ 3 .* (10 + t .* (6 * t - 15)), ...
                                   30 * (t .* (1 - t)) .^ 2 / ramps(side), j);
    end
  end
  rows = ends(patch) - model.patch_sizes(patch) + 1:ends(patch);
  local = patch_values(model, patch, rows, X(inside, :), pages);
  result(inside, :, :) = result(inside, :, :) + kersur_product(local, weight);
  total(inside, :, :) = total(inside, :, :) + weight;
end
inverse = cat(3, 1 ./ total(:, :, 1), -total(:, :, 2:end) ./ total(:, :, 1) .^ 2);
result = kersur_product(result, inverse);
end

function patches = patches_near(model, X)
% A loop over all patches would take far longer than the few that a point lies in.
if size(X, 1) >= numel(model.patch_sizes)
  patches = 1:numel(model.patch_sizes);
  return
end
used = false(numel(model.patch_sizes), 1);
for i = 1:size(X, 1)
  used = used | all(X(i, :) > model.patch_low & X(i, :) < model.patch_high, 2);
end
patches = reshape(find(used), 1, []);
end
