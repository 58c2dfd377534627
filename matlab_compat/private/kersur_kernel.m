function K = kersur_kernel(k, X, Z, pages)
% K(:, :, 1) is the kernel matrix. If pages > 1, K(:, :, 1 + j) is its derivative in X(:, j).
if isfield(k, 'parts')
  K = kersur_kernel(k.parts{1}, X, Z, pages);
  for i = 2:numel(k.parts)
    part = kersur_kernel(k.parts{i}, X, Z, pages);
    if strcmp(k.name, 'sum')
      K = K + part;
    else
      K = kersur_product(K, part);
    end
  end
  if strcmp(k.name, 'scaled')
    K = k.factor * K;
  end
  return
end

used = k.columns;
if isempty(used)
  used = 1:size(X, 2);
end
K = zeros(size(X, 1), size(Z, 1), pages);
if strcmp(k.name, 'brownian_bridge')
  K(:, :, 1) = 1;
  for j = used
    x = X(:, j);
    z = Z(:, j).';
    K = kersur_times_factor(K, min(x, z) .* (1 - max(x, z)), ((x < z) + (x <= z)) / 2 - z, j);
  end
elseif isfield(k, 'gamma_is_matrix')
  % From a point among the centres, so that no digits are lost far from the origin.
  origin = zeros(1, numel(used));
  if ~isempty(Z)
    origin = median(Z(:, used), 1);
  end
  U = (X(:, used) - origin) * k.gamma.';
  W = (Z(:, used) - origin) * k.gamma.';
  r2 = zeros(size(X, 1), size(Z, 1));
  for i = 1:size(U, 2)
    r2 = r2 + (U(:, i) - W(:, i).') .^ 2;
  end
  [K(:, :, 1), slope] = radial(k, r2, numel(used));
  slope(r2 == 0) = 0;
  U = U * k.gamma;
  W = W * k.gamma;
  for i = 1:numel(used) * (pages > 1)
    K(:, :, 1 + used(i)) = slope .* (U(:, i) - W(:, i).');
  end
elseif isfield(k, 'gamma')
  gammas = k.gamma .* ones(1, numel(used));
  r2 = 0;
  for i = 1:numel(used)
    r2 = r2 + (gammas(i) * (X(:, used(i)) - Z(:, used(i)).')) .^ 2;
  end
  [K(:, :, 1), slope] = radial(k, r2, numel(used));
  slope(r2 == 0) = 0;
  for i = 1:numel(used) * (pages > 1)
    K(:, :, 1 + used(i)) = gammas(i)^2 * slope .* (X(:, used(i)) - Z(:, used(i)).');
  end
else
  [K(:, :, 1), slope] = of_inner_product(k, X(:, used) * Z(:, used).');
  for i = 1:numel(used) * (pages > 1)
    K(:, :, 1 + used(i)) = slope .* Z(:, used(i)).';
  end
end
end

function [value, slope] = of_inner_product(k, t)
switch k.name
  case 'linear'
    value = t;
    slope = ones(size(t));
  case 'polynomial'
    value = (t + k.a) .^ k.p;
    slope = k.p * (t + k.a) .^ max(k.p - 1, 0);
  case 'sigmoid'
    value = tanh(k.kappa * t + k.nu);
    slope = k.kappa * (1 - value .^ 2);
  otherwise
    error('kersur:kernel', 'Unknown kernel %s.', k.name);
end
end

function [value, slope] = radial(k, r2, d)
% The slope is phi'(r) / r.
r = sqrt(r2);
switch k.name
  case 'gauss'
    value = exp(-r2);
    slope = -2 * value;
  case 'imq'
    value = (1 + r2) .^ k.beta;
    slope = 2 * k.beta * value ./ (1 + r2);
  case 'matern'
    r = min(r, 1000);
    [value, slope] = smoothed(k.k, 0, r);
    value = value .* exp(-r);
    slope = slope .* exp(-r);
  case 'wendland'
    if ~isempty(k.d)
      d = k.d;
    end
    r = min(r, 1);
    order = floor(d / 2) + k.k + 1;
    [value, slope] = smoothed(k.k, order, r);
    value = value .* (1 - r) .^ (order + k.k);
    slope = slope .* (1 - r) .^ (order + k.k - 1) .* (r < 1);
  case 'thin_plate'
    value = r2 .* log(max(r, realmin));
    slope = log(r2) + 1;
  case 'cubic'
    value = r2 .* r;
    slope = 3 * r;
  case 'linear_spline'
    value = -r;
    slope = -1 ./ r;
  case 'quintic'
    value = -r2 .^ 2 .* r;
    slope = -5 * r2 .* r;
  case 'multiquadric'
    value = -sqrt(1 + r2);
    slope = 1 ./ value;
  otherwise
    error('kersur:kernel', 'Unknown kernel %s.', k.name);
end
end

function [value, slope] = smoothed(steps, order, r)
% The polynomial factors after applying phi -> integral from r of t phi(t) dt so many times,
% to (1 - r)^order, or to exp(-r) if order is 0. Coefficients are lowest power first.
p = 1;
slope = -max(order, 1) ./ r;
for step = 1:steps
  previous = [0, p];
  p = zeros(1, step + 2);
  for j = step:-1:0
    p(j + 1) = (previous(j + 1) + (j + 1) * p(j + 2)) / max(1, (order > 0) * (order + step + j));
  end
  slope = -polyval(fliplr(previous(2:end)), r) / p(1);
  p = p(1:end - 1) / p(1);
end
value = polyval(fliplr(p), r);
end
