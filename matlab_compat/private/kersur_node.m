function result = kersur_node(node, X, derive)
%KERSUR_NODE  Evaluate a node of a model's tree at the rows of X.
%   Page 1 of the result holds the values. With DERIVE, page 1 + j has their derivatives in input j.
pages = 1 + size(X, 2) * derive;
switch node.type
  case {'kernel_sum', 'hermite_sum'}
    result = kernel_values(node, 1:size(node.centers, 1), X, pages);
  case {'polynomial', 'flat_series'}
    result = polynomial_values(node, 1, X, pages);
  case 'partition'
    result = blend(node, X, pages);
  case 'layered'
    result = layer_values(node, X, pages);
  case {'input_warp', 'input_encoding'}
    result = through_inputs(node, X, pages);
  case {'output_warp', 'output_bounds'}
    result = kersur_node(node.children{1}, X, derive);
    [result(:, :, 1), slopes] = kersur_mapped_outputs(node, result(:, :, 1));
    result(:, :, 2:end) = result(:, :, 2:end) .* slopes;
  case 'basis'
    result = times_matrix(kersur_node(node.children{1}, X, derive), node.basis(1:end - 1, :));
    result(:, :, 1) = result(:, :, 1) + node.basis(end, :);
  case 'weighted_sum'
    result = weighted_sum(node, X, pages);
  otherwise
    error('kersur:node', 'Unknown node %s.', node.type);
end
result(~all(isfinite(X), 2), :, :) = NaN;
end

function result = through_inputs(node, X, pages)
[U, inputs, stretch] = kersur_mapped_inputs(node, X);
inner = kersur_node(node.children{1}, U, pages > 1);
result = zeros(size(X, 1), size(inner, 2), pages);
result(:, :, 1) = inner(:, :, 1);
for k = 1:size(inner, 3) - 1
  page = 1 + inputs(k);
  result(:, :, page) = result(:, :, page) + inner(:, :, 1 + k) .* stretch(:, k);
end
end

function result = weighted_sum(node, X, pages)
terms = cellfun(@(term) kersur_node(term, X, pages > 1), node.children, 'UniformOutput', false);
terms = cat(2, terms{:}) .* node.weights;
result = zeros(size(X, 1), max(node.targets), pages);
% An assignment can't add to one target twice, so each round takes one term for every target.
left = 1:numel(node.targets);
while ~isempty(left)
  [targets, own] = unique(node.targets(left));
  result(:, targets, :) = result(:, targets, :) + terms(:, left(own), :);
  left(own) = [];
end
end

function result = layer_values(node, X, pages)
[m, d] = size(X);
features = zeros(m, 1 + d, pages);
features(:, :, 1) = [ones(m, 1), (X - node.input_shift) .* node.input_gamma];
for j = 1:pages - 1
  features(:, 1 + j, 1 + j) = node.input_gamma(j);
end
for level = 1:numel(node.layers)
  t = times_matrix(features, node.layers{level}.rows.');
  count = size(t, 2) / node.layers{level}.rank;
  squares = reshape(kersur_product(t, t), m, node.layers{level}.rank, count, pages);
  values = reshape(sum(squares, 2), m, count, pages);
  if strcmp(node.kernel.name, 'gauss')
    phi = exp(-values(:, :, 1));
    slope = -phi;
  elseif strcmp(node.kernel.name, 'multiquadric')
    phi = -sqrt(1 + values(:, :, 1));
    slope = 0.5 ./ phi;
  else
    phi = (1 + values(:, :, 1)) .^ node.kernel.beta;
    slope = node.kernel.beta * phi ./ (1 + values(:, :, 1));
  end
  features = cat(2, features, cat(3, phi, slope .* values(:, :, 2:end)));
end
result = times_matrix(features, node.coef);
end

function result = times_matrix(pages, matrix)
result = zeros(size(pages, 1), size(matrix, 2), size(pages, 3));
for page = 1:size(pages, 3)
  result(:, :, page) = pages(:, :, page) * matrix;
end
end

function result = kernel_values(node, rows, X, pages)
result = zeros(size(X, 1), size(node.coef, 2), pages);
step = max(1, floor(2^20 / (pages * (numel(rows) + 1))));
for first = 1:step:size(X, 1)
  block = first:min(size(X, 1), first + step - 1);
  K = kersur_kernel(node.kernel, X(block, :), node.centers(rows, :), pages);
  result(block, :, :) = times_matrix(K, node.coef(rows, :));
  if strcmp(node.type, 'hermite_sum')
    result(block, :, :) = result(block, :, :) + gradient_terms(node, X(block, :), pages);
  end
end
end

function result = polynomial_values(node, patch, X, pages)
terms = size(node.tail_powers, 1);
result = 0;
if terms > 0
  coef = node.tail_coef((patch - 1) * terms + (1:terms), :);
  result = times_matrix(monomials(node, patch, X, pages), coef);
end
end

function result = gradient_terms(node, X, pages)
[m, d] = size(X);
slope = node.slope_factor * kersur_kernel(node.slope_kernel, X, node.centers, pages);
result = zeros(m, size(node.coef, 2), pages);
for c = 1:size(node.coef, 2)
  b = -(node.gradient_coef(:, (c - 1) * d + (1:d)) * node.metric.') * node.metric;
  along = zeros(m, size(b, 1), pages);
  for j = 1:d
    along(:, :, 1) = along(:, :, 1) + (X(:, j) - node.centers(:, j).') .* b(:, j).';
    if pages > 1
      along(:, :, 1 + j) = repmat(b(:, j).', m, 1);
    end
  end
  result(:, c, :) = sum(kersur_product(slope, along), 2);
end
end

function P = monomials(node, patch, X, pages)
P = zeros(size(X, 1), size(node.tail_powers, 1), pages);
P(:, :, 1) = 1;
for j = 1:size(X, 2)
  scale = node.tail_scale(patch, j);
  u = (X(:, j) - node.tail_shift(patch, j)) / scale;
  p = node.tail_powers(:, j).';
  if strcmp(node.type, 'flat_series')
    [value, slope] = weighted_chebyshev(u, max(p), scale * node.kernel.gamma(min(j, end)));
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

function result = blend(node, X, pages)
result = zeros(size(X, 1), size(node.coef, 2), pages);
total = zeros(size(X, 1), 1, pages);
ends = cumsum(node.patch_sizes);
for patch = patches_near(node, X)
  low = node.patch_low(patch, :);
  high = node.patch_high(patch, :);
  inside = find(all(X > low & X < high, 2));
  if isempty(inside)
    continue
  end
  weight = zeros(numel(inside), 1, pages);
  weight(:, :, 1) = 1;
  for j = 1:size(X, 2)
    ramps = node.patch_ramp(patch, j) * [1, -1];
    faces = [low(j), high(j)];
    for side = 1:2
      t = min((X(inside, j) - faces(side)) / ramps(side), 1);
      weight = kersur_times_factor(weight, t .^ 3 .* (10 + t .* (6 * t - 15)), ...
                                   30 * (t .* (1 - t)) .^ 2 / ramps(side), j);
    end
  end
  rows = ends(patch) - node.patch_sizes(patch) + 1:ends(patch);
  local = kernel_values(node, rows, X(inside, :), pages) ...
          + polynomial_values(node, patch, X(inside, :), pages);
  result(inside, :, :) = result(inside, :, :) + kersur_product(local, weight);
  total(inside, :, :) = total(inside, :, :) + weight;
end
inverse = cat(3, 1 ./ total(:, :, 1), -total(:, :, 2:end) ./ total(:, :, 1) .^ 2);
result = kersur_product(result, inverse);
end

function patches = patches_near(node, X)
% A loop over all patches would take far longer than the few that a point lies in.
if size(X, 1) >= numel(node.patch_sizes)
  patches = 1:numel(node.patch_sizes);
  return
end
used = false(numel(node.patch_sizes), 1);
for i = 1:size(X, 1)
  used = used | all(X(i, :) > node.patch_low & X(i, :) < node.patch_high, 2);
end
patches = reshape(find(used), 1, []);
end
