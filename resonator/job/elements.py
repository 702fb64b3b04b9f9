"""Atomic numbers from the labels that structure files give their atoms."""

import re

_SYMBOLS = """
H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu
Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr
"""
_NUMBERS = {symbol: number for number, symbol in enumerate(_SYMBOLS.split(), 1)}


def atomic_number(label: str) -> int:
    """Of "6", "C", "C1", "Fe_pv" or "C/1a2b3c". An unknown label gives 0."""
    if re.fullmatch("[0-9]{1,3}", label):
        return int(label)
    return _NUMBERS.get(re.split("[^A-Za-z]", label)[0].capitalize(), 0)


def symbol_of(number: int) -> str:
    """The chemical symbol, or "X" for a number that is no element's."""
    return _SYMBOLS.split()[number - 1] if 0 < number <= len(_NUMBERS) else "X"
