function [S, slopes] = kersur_mapped_outputs(node, V)
%KERSUR_MAPPED_OUTPUTS  The outputs of an output map for its child's V, and their derivatives in V.
if strcmp(node.type, 'output_bounds')
  S = min(max(V, node.output_bounds(1, :)), node.output_bounds(2, :));
  slopes = double(S == V);
else
  [S, slopes] = unwarped(node, V);
end
S(isnan(V)) = NaN;
end

function [S, slopes] = unwarped(node, V)
S = V;
slopes = ones(size(V));
for c = find(node.output_warps(:, 1)).'
  warp = node.output_warps(c, :);
  v = V(:, c);
  if warp(1) == 1
    slopes(:, c) = warp(3) * exp(min(max(v, -700), 700));
    S(:, c) = warp(2) + slopes(:, c);
  else
    z = warp(4) ./ (2 * warp(4) - min(v, warp(4)));
    slopes(:, c) = z .^ 2;
    S(:, c) = warp(4) * z + max(v - warp(4), 0);
  end
end
end
