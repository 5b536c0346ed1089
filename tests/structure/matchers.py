"""The clang-query script that finds writes to the fields of any module's structs.

Each match binds "write", the expression; "field", the last field on the way to what is written that
some module declares; and "struct", the named struct that holds that field, if there is one.
"""

from .layout import MODULAR_LAYERS

DEPTH = 16  # matchers cannot recurse, so the way to a field is unrolled for this many operators

DECLARATIONS = """
let inModule isExpansionInFileMatching("lib/({layers})/")
let named recordDecl(matchesName("::[A-Za-z_][A-Za-z0-9_]*$"))
let holder optionally(hasAncestor(recordDecl(named).bind("struct")))
let place0 memberExpr(member(fieldDecl(inModule, holder).bind("field")))
let moduleStruct hasUnqualifiedDesugaredType(recordType(hasDeclaration(
    recordDecl(inModule, named))))
"""

# x->a.b[i].c, *x->a and (&x->a)->b all lead to x->a.
PLACE = """
let place{this} ignoringParenCasts(expr(anyOf(
    place0,
    memberExpr(hasObjectExpression(place{inner})),
    arraySubscriptExpr(hasBase(place{inner})),
    unaryOperator(hasAnyOperatorName("*", "&"), hasUnaryOperand(place{inner})),
    binaryOperator(hasAnyOperatorName("+", "-"), hasLHS(place{inner})))))
"""

# The address of a module's struct is harmless, because writes to its own fields are found in turn.
ADDRESS = """
let place place{depth}
let address0 expr(anyOf(
    unaryOperator(hasOperatorName("&"),
                  hasUnaryOperand(expr(place, unless(hasType(moduleStruct))))),
    expr(hasType(hasUnqualifiedDesugaredType(arrayType(unless(hasElementType(moduleStruct))))),
         place)))
"""

DERIVED_ADDRESS = """
let address{this} ignoringParenCasts(expr(anyOf(
    address0,
    binaryOperator(hasAnyOperatorName("+", "-"), hasLHS(address{inner})),
    conditionalOperator(eachOf(hasTrueExpression(address{inner}),
                               hasFalseExpression(address{inner}))))))
"""

# An address counts where it is passed, stored or returned, with the type that it has by then.
WRITES = """
let writable hasType(hasCanonicalType(pointerType(pointee(unless(isConstQualified())))))
let kept anyOf(hasParent(varDecl()), hasParent(stmt(anyOf(
    callExpr(), returnStmt(), initListExpr(), binaryOperator(hasOperatorName("=")),
    atomicExpr().bind("atomic")))))
let overwrites callee(functionDecl(hasAnyName("memcpy", "memmove", "memset", "qsort")))
let written expr(place).bind("write")
match expr(unless(isExpansionInSystemHeader()), anyOf(
    binaryOperator(isAssignmentOperator(), hasLHS(written)),
    unaryOperator(hasAnyOperatorName("++", "--"), hasUnaryOperand(written)),
    callExpr(overwrites, hasArgument(0, written)),
    expr(writable, address{depth}, kept).bind("write")))
"""


def script() -> str:
    """With indented lines joined on, since clang-query takes one command a line."""
    return "".join([
        "set bind-root false\nset output diag\nenable output print",
        DECLARATIONS.format(layers="|".join(MODULAR_LAYERS)),
        *(PLACE.format(this=n + 1, inner=n) for n in range(DEPTH)),
        ADDRESS.format(depth=DEPTH),
        *(DERIVED_ADDRESS.format(this=n + 1, inner=n) for n in range(DEPTH)),
        WRITES.format(depth=DEPTH),
    ]).replace("\n    ", " ")
