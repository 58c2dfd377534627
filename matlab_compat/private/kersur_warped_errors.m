function [V, D, maps] = kersur_warped_errors(model, X, noise)
%KERSUR_WARPED_ERRORS  The warped outputs V, and their deviations D. NOISE is a factor on the noise.
%   MAPS are the output maps that turn V into the outputs, in the order in which they act.
X = kersur_points(model, X);
if ~isfield(model, 'error_spreads')
  error('kersur:errors', 'This model does not know its errors. Use kersur.calibrate in Python.');
end
node = kersur_tree(model);
maps = {};
if strcmp(node.type, 'output_bounds')
  maps = {node};
  node = node.children{1};
end
V = kersur_node(node, X, false);
[model, basis, warps] = with_error_maps(model, size(V, 2));
maps = [{struct('type', 'output_warp', 'output_warps', warps)}, maps];
V = warped_outputs(warps, V);
if isfield(model, 'level_counts')
  model.type = 'input_encoding';
  X = kersur_mapped_inputs(model, X);
end
D = zeros(size(X, 1), 0);
for k = 1:numel(model.error_spreads)
  spread = model.error_spreads{k};
  U = X;
  if isfield(spread, 'input_warps')
    spread.type = 'input_warp';
    U = kersur_mapped_inputs(spread, X);
  end
  D(:, spread.targets) = deviations(spread, U, noise);
end
if ~isempty(basis)
  D = hypot(sqrt(D .^ 2 * basis .^ 2), model.error_remainder);
end
D(isnan(V)) = NaN;
end

function [model, basis, warps] = with_error_maps(model, q)
% Before version 4, the errors are on the scales of the model's own chain.
if isfield(model, 'error_warps')
  basis = model.error_basis;
  warps = model.error_warps;
elseif isfield(model, 'expansions')
  basis = model.basis(1:end - 1, :);
  warps = model.output_warps;
  last = 0;
  for k = 1:numel(model.error_spreads)
    own = last + (1:numel(model.error_spreads{k}.signal));
    model.error_spreads{k}.targets = model.targets(own);
    model.error_spreads{k}.input_warps = model.input_warps;
    last = own(end);
  end
else
  basis = [];
  warps = repmat([0 0 1 0], q, 1);
  model.error_spreads{1}.targets = 1:q;
end
end

function V = warped_outputs(warps, V)
for c = find(warps(:, 1)).'
  knee = warps(c, 4);
  z = warps(c, 3) * (V(:, c) - warps(c, 2));
  below = z < knee;
  if warps(c, 1) == 1
    V(~below, c) = log(z(~below));
    V(below, c) = log(knee) + z(below) / knee - 1;
  else
    V(below, c) = knee * (2 - knee ./ z(below));
  end
end
end

function D = deviations(spread, U, noise)
m = size(U, 1);
power2 = zeros(m, 1);
L = cholesky_factor(spread);
for first = 1:200:m
  rows = first:min(m, first + 199);
  power2(rows) = diag(kersur_kernel(spread.kernel, U(rows, :), U(rows, :), 1));
  if ~isempty(L)
    solved = L \ kersur_kernel(spread.kernel, spread.points, U(rows, :), 1);
    power2(rows) = power2(rows) - sum(solved .^ 2, 1).';
  end
end
if noise > 0 && isfield(spread, 'log_noise')
  noise = noise * exp(kersur_evaluate(spread.log_noise, U));
end
D = hypot(sqrt(max(power2, 0)) * spread.signal, hypot(spread.loss, noise * spread.noise));
end

function L = cholesky_factor(spread)
L = [];
if isempty(spread.points)
  return
end
A = kersur_kernel(spread.kernel, spread.points, spread.points, 1);
% Points that depend on each other need a little extra on the diagonal.
for extra = [0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10]
  [L, failed] = chol(A + diag(spread.ridge + extra * max(A(:))), 'lower');
  if ~failed
    return
  end
end
error('kersur:errors', 'The kernel of the error model is not positive definite.');
end
