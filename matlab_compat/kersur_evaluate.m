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
result = kersur_node(kersur_tree(model), X, nargout > 1);
S = result(:, :, 1);
J = result(:, :, 2:end);
end
